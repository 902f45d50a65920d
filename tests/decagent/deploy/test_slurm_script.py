"""The batch script's options and exit code, with stand-ins for what Slurm would run."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import write_config

CONTINUE = {"runtime.on_agent_loss": "continue"}
# Runs the bootstrap as a command that does nothing, and anything else as Python would.
PYTHON = f"""#!/bin/bash
[[ $4 == bootstrap ]] && exit "$BOOTSTRAP_CODE"
exec "{sys.executable}" "$@"
"""


@pytest.fixture
def script(decagent, tmp_path):
    def write(keys=None):
        write_config(tmp_path, {"security.mode": "off"} | (keys or {}))
        assert decagent("deploy", "slurm", "--force").code == 0
        return (tmp_path / "decagent.sbatch").read_text()

    return write


def test_a_failed_node_ends_the_job_only_if_it_ends_the_run(script):
    assert "--no-kill" not in script()
    text = script(CONTINUE)
    assert "\n#SBATCH --no-kill\n" in text and re.search(r"\nsrun .*--no-kill --wait=0 ", text)


def test_the_time_limit_has_a_budget_for_each_restart_and_lost_agent(script):
    def hours(keys):
        text = script({"stop.max_seconds": 36_000} | keys)
        return int(re.search(r"--time=(\d+)", text)[1]) // 60

    assert hours({"runtime.restarts": 0}) == 10
    assert hours({"runtime.restarts": 2}) == 30
    assert hours({"runtime.restarts": 0} | CONTINUE) == 40


@pytest.mark.parametrize(
    ("bootstrap", "srun", "run", "wanted"),
    [(0, 137, 0, 0), (0, 137, 3, 3), (0, 137, None, 137), (2, 2, None, 2)],
)
def test_the_job_exits_with_the_runs_code(
    script, tmp_path, monkeypatch, bootstrap, srun, run, wanted
):
    for name, text in {"python": PYTHON, "srun": f"#!/bin/sh\nexit {srun}\n"}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setattr("sys.executable", str(tmp_path / "python"))
    script(CONTINUE)
    if run is not None:
        (tmp_path / "runs/slurm-1").mkdir(parents=True)
        (tmp_path / "runs/slurm-1/result.json").write_text(f'{{"exit_code": {run}}}')
    environment = {"SLURM_JOB_ID": "1", "BOOTSTRAP_CODE": str(bootstrap)}
    environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    done = subprocess.run(["bash", "decagent.sbatch"], env=environment, timeout=60)
    assert done.returncode == wanted
