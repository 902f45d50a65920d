"""An agent that has a host to itself computes on all its cores."""

import os
import subprocess
import sys

import pytest

from decagent.threads import SINGLE_THREADED
from tests.support import command

# Stands in for the run, so that nothing is sent to the address in the config.
SCRIPT = """
import agent.process.main, decagent.__main__, threadpoolctl
def report(*_):
    raise SystemExit(print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
agent.process.main.run_agent = report
decagent.__main__.main()
"""
CORES = len(os.sched_getaffinity(0))


@pytest.mark.slow
@pytest.mark.skipif(CORES < 2, reason="needs two cores")
@pytest.mark.parametrize(
    ("bootstrap", "variables", "threads"),
    [
        ("192.0.2.1:5550", {"DECAGENT_ID": "1"}, CORES),
        ("127.0.0.1:5550", {"DECAGENT_ID": "1"}, 1),
        ("192.0.2.1:5550", {"SLURM_PROCID": "1"}, 1),
        ("192.0.2.1:5550", {"DECAGENT_ID": "1", "OMP_NUM_THREADS": "1"}, 1),
    ],
)
def test_threads_of_an_agent(tmp_path, bootstrap, variables, threads):
    assert command("init", "--hosts", "--bootstrap", bootstrap, cwd=tmp_path).returncode == 0
    clean = {name: value for name, value in os.environ.items() if name not in SINGLE_THREADED}
    early = "import decagent.threads; decagent.threads.keep_to_one_thread()"
    done = subprocess.run(
        [sys.executable, "-c", early + SCRIPT, "--config", "net.toml"],
        cwd=tmp_path,
        env=clean | variables,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.stdout.strip() == str({threads}), done.stderr
