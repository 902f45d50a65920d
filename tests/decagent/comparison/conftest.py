from tests.decagent.reproductions.conftest import in_process

__all__ = ["in_process"]
