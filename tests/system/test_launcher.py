"""`decagent run` beside other runs, and however it ends."""

import os
import signal

import pytest

from decagent.launcher.local import run_locally
from tests.support import (
    command,
    config_of,
    finish,
    is_alive,
    pid_of,
    read_result,
    simulated,
    wait_until,
    write_config,
)

ENDLESS = {"algorithm.name": "extra", "stop.tolerance": 0, "stop.max_iterations": 10**9}


def start_endless(tmp_path, processes, keys=None):
    launcher = processes("run", write_config(tmp_path, ENDLESS | (keys or {})), "--out", "out")
    checkpoints = [tmp_path / "out/agents" / str(agent) / "state/checkpoint" for agent in range(4)]
    wait_until(lambda: all(path.exists() for path in checkpoints))
    return launcher, [pid_of(tmp_path / "out", agent) for agent in range(4)]


def test_two_runs_at_once_keep_apart(tmp_path, processes):
    write_config(tmp_path)
    runs = [processes("run", "net.toml", "--set", f"seed={seed}") for seed in (1, 2)]
    assert [finish(run).returncode for run in runs] == [0, 0]
    found = [read_result(folder)["coefficients"] for folder in (tmp_path / "runs").iterdir()]
    assert sorted(found) == sorted(simulated({"seed": seed})["coefficients"] for seed in (1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_estimate_and_leaves_no_process(tmp_path, processes, number):
    launcher, agents = start_endless(tmp_path, processes)
    refused = command("run", "net.toml", "--out", "out", cwd=tmp_path)
    assert (refused.returncode, "already running" in refused.stderr) == (2, True)
    launcher.send_signal(number)
    assert finish(launcher).returncode == 130
    assert not any(map(is_alive, agents))
    result = read_result(tmp_path / "out")
    assert result["status"] == "interrupted"
    assert result["coefficients"] == pytest.approx(simulated()["coefficients"], abs=1e-4)


def test_a_killed_launcher_leaves_no_process(tmp_path, processes):
    launcher, agents = start_endless(tmp_path, processes)
    launcher.kill()
    finish(launcher)
    assert wait_until(lambda: not any(map(is_alive, agents)))


def test_a_dead_agent_is_named_and_leaves_no_process(tmp_path, processes):
    launcher, agents = start_endless(tmp_path, processes, {"runtime.restarts": 0})
    os.kill(agents[2], signal.SIGKILL)
    done = finish(launcher)
    assert done.returncode == 1
    assert "Agent 2" in done.stderr
    assert not any(map(is_alive, agents))
    assert read_result(tmp_path / "out")["status"] == "failed"


def test_divergence_ends_with_advice(tmp_path):
    config = write_config(tmp_path, {"algorithm.name": "extra", "algorithm.step": 5})
    done = command("run", config, "--out", "out", cwd=tmp_path)
    assert done.returncode == 3
    assert read_result(tmp_path / "out")["status"] == "diverged"
    assert "smaller algorithm.step" in done.stdout


@pytest.mark.parametrize("method", ["w-admm", "extra"])
async def test_zero_tolerance_runs_exactly_the_budget(tmp_path, method):
    keys = {"algorithm.name": method, "stop.tolerance": 0, "stop.max_iterations": 37}
    result = (await run_locally(config_of(keys), tmp_path)).result
    assert (result["status"], result["iterations"], result["exit_code"]) == ("budget", 37, 0)


async def test_a_single_agent_needs_no_link(tmp_path):
    result = (await run_locally(config_of({"network.agents": 1}), tmp_path)).result
    assert result["status"] == "converged"
    assert result["traffic"]["algorithm"]["messages"] == 0
