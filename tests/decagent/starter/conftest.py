from tests.decagent.deploy.conftest import decagent  # noqa: F401
