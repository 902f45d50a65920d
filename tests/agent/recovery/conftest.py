from functools import partial

import pytest

from tests.agent.recovery.runs import HeldRun


@pytest.fixture
def held(tmp_path, processes):
    return partial(HeldRun, tmp_path, processes)
