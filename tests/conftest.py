import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The simulator then sums in the same order as agent processes, and workers do not fight for cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data sets are not in ../shared/data")
    return folder


@pytest.fixture
def processes(tmp_path):
    """Starts decagent commands in tmp_path, and kills those still running after the test."""
    from tests.support import start

    started = []

    def start_one(*arguments, cwd=tmp_path, **options):
        started.append(start(*arguments, cwd=cwd, **options))
        return started[-1]

    yield start_one
    for process in started:
        if process.poll() is None:
            process.kill()
            process.communicate()
