"""`run` and `run_async` on real processes: what they leave behind, however they end."""

import asyncio
import os
import signal
import subprocess
import sys
import tempfile
import threading

import numpy as np
import pytest

import decagent
from tests.support import ENVIRONMENT, finish, is_alive, pid_of, wait_until

X = np.random.default_rng(0).normal(size=(30, 2))
Y = X @ [1.0, 2.0]
ENDLESS = {"agents": 3, "tolerance": 0, "max_iterations": 10**9, "algorithm": "extra"}


class Brittle(decagent.Loss):
    def value(self, x):
        return float(np.square(x - 1).sum())

    def gradient(self, x):
        if abs(x[0] - 1) < 0.01:
            raise ZeroDivisionError("too close")
        return 2 * (x - 1)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The working directory, and the place of temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def state_of_process():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return handlers, os.getcwd(), list(sys.path), dict(os.environ)  # noqa: PTH109


def agents_under(folder):
    def started():
        pids = [pid_of(run, agent) for run in folder.glob("decagent-*") for agent in range(3)]
        return pids if pids and all(pids) else None

    return wait_until(started)


async def test_run_inside_a_running_loop_leaves_nothing_behind(scratch, capfd):
    before = state_of_process()
    result = decagent.run(X, Y, agents=3)
    pids = {agent["pid"] for agent in result.json["agents"]}
    assert len(pids - {os.getpid()}) == 3 and not any(map(is_alive, pids))
    assert state_of_process() == before and not any(scratch.iterdir())
    assert capfd.readouterr() == ("", "") and result.folder is None
    simulated = decagent.run(X, Y, agents=3, simulate=True)
    np.testing.assert_array_equal(result.coefficients, simulated.coefficients)
    assert result.traffic.algorithm == simulated.traffic.algorithm


async def test_runs_may_overlap_and_keep_their_folders(scratch):
    runs = (decagent.run_async(X, sign * Y, agents=2, out=f"run{sign}") for sign in (1, -1))
    for sign, result in zip((1, -1), await asyncio.gather(*runs), strict=True):
        np.testing.assert_allclose(result.coefficients, [sign, 2 * sign], rtol=1e-6)
        assert decagent.load(f"run{sign}").json == result.json


async def test_cancelling_ends_every_agent(scratch):
    task = asyncio.create_task(decagent.run_async(X, Y, **ENDLESS))
    pids = await asyncio.to_thread(agents_under, scratch)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert not any(map(is_alive, pids)) and not any(scratch.iterdir())


@pytest.mark.parametrize("simulate", [True, False])
async def test_cancelling_at_once_is_clean_too(scratch, simulate):
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(decagent.run_async(X, Y, **ENDLESS, simulate=simulate), 0.05)
    assert not any(scratch.iterdir())
    assert not [thread for thread in threading.enumerate() if "decagent" in thread.name]


def test_ctrl_c_reaches_the_script_after_the_agents_have_ended(tmp_path):
    script = f"""
import signal, decagent
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    decagent.run("synthetic:regression", **{ENDLESS})
except KeyboardInterrupt:
    print("interrupted")
"""
    process = subprocess.Popen(
        [sys.executable, "-c", script],
        env={**ENVIRONMENT, "TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        pids = agents_under(tmp_path)
        process.send_signal(signal.SIGINT)
        assert finish(process).stdout == "interrupted\n"
    finally:
        process.kill()
    assert not any(map(is_alive, pids)) and not any(tmp_path.iterdir())


def test_ctrl_c_in_the_simulator_is_raised():
    class Pressed(Brittle):
        def gradient(self, x):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        decagent.run(X, Y, agents=2, objective=Pressed, simulate=True)


@pytest.mark.parametrize("simulate", [True, False])
def test_a_failed_run_raises_its_cause(scratch, simulate):
    before = state_of_process()
    with pytest.raises(decagent.RunError, match="ZeroDivisionError: too close"):
        decagent.run(
            X,
            Y,
            agents=2,
            objective=Brittle,
            config={"problem.precondition": False},
            simulate=simulate,
        )
    assert state_of_process() == before and not any(scratch.iterdir())


def test_what_the_agents_refuse_is_an_input_error(scratch):
    with pytest.raises(decagent.InputError, match="logistic needs two classes"):
        decagent.run(X, Y, agents=2, objective="logistic")
