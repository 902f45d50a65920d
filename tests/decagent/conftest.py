import numpy as np
import pytest

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.plan import make_plan
from decagent.simulator.simulation import simulate
from tests.support import write_config


@pytest.fixture(scope="session")
def awkward_runs(tmp_path_factory):
    """A folder of two runs, whose names and columns look like markup and formulas."""
    home = tmp_path_factory.mktemp("awkward")
    rows = np.random.default_rng(0).normal(size=(40, 4))
    header = "<script>document.title='run'</script>,=1+1,$\\bad$ 日本,y"
    np.savetxt(home / "data.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8")
    config = write_config(home, {"problem.data": "data.csv", "emulation.preset": "lan"})
    for name, seed in (("<script>", 0), ("=1+1", 1)):
        simulate(make_plan(load_config(config, [f"seed={seed}"])), home / "runs" / name)
    return home / "runs"
