import pytest

from tests.decagent.torch.support import Forks


@pytest.fixture
def forks(tmp_path):
    started = Forks(tmp_path)
    yield started
    started.kill_all()
