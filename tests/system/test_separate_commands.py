"""The bootstrap and each agent as a command of its own."""

import random
import socket

import pytest

from tests.support import (
    command,
    finish,
    free_port,
    read_result,
    simulated,
    wait_until,
    write_config,
)


@pytest.fixture
def keys():
    return {"network.agents": 3, "runtime.bootstrap": f"127.0.0.1:{free_port()}"}


def as_agent(agent, *more, out=None):
    return "--id", agent, "--config", "net.toml", "--out", out or f"out{agent}", *more


def read_until(process, text):
    for line in process.stderr:
        if text in line:
            return line
    raise AssertionError(f"{process.args} ended without saying {text!r}")


@pytest.mark.slow
@pytest.mark.parametrize(("method", "order"), [("w-admm", 0), ("extra", 1), ("gadmm", 4)])
def test_any_start_order_converges_after_the_bootstrap_has_gone(
    tmp_path, processes, keys, method, order
):
    # The loss holds every agent at its first gradient until the test lets it go.
    (tmp_path / "gated.py").write_text(
        "import pathlib, time, decagent\n"
        "class Gated(decagent.Loss):\n"
        "    quadratic = True\n"
        "    def value(self, x):\n"
        "        return ((self.features @ x - self.target) ** 2).sum() / 2\n"
        "    def gradient(self, x):\n"
        "        while not pathlib.Path(__file__).with_name('go').exists():\n"
        "            time.sleep(0.05)\n"
        "        return (self.features @ x - self.target) @ self.features\n"
    )
    keys |= {"algorithm.name": method, "problem.objective": "gated.py:Gated"}
    write_config(tmp_path, keys)
    names = ["bootstrap", 0, 1, 2]
    random.Random(order).shuffle(names)
    running = {}
    for name in names:
        if name == "bootstrap":
            running[name] = processes("bootstrap", "--config", "net.toml")
            read_until(running[name], "listening")
        else:
            running[name] = processes(*as_agent(name))
            wait_until((tmp_path / f"out{name}" / "agents" / str(name) / "pid").exists)
    assert finish(running.pop("bootstrap")).returncode == 0
    assert [process.poll() for process in running.values()] == [None] * 3
    (tmp_path / "go").touch()
    assert [finish(process).returncode for process in running.values()] == [0] * 3

    first, *others = (read_result(tmp_path / f"out{agent}") for agent in range(3))
    assert first["status"] == "converged"
    assert first["coefficients"] == simulated(keys, tmp_path)["coefficients"]
    assert len(first["agents"]) == 3
    for other in others:
        for key in ("coefficients", "intercept", "iterations", "traffic", "agents"):
            assert other[key] == first[key]


@pytest.mark.slow
def test_those_who_wait_say_for_whom(tmp_path, processes, keys):
    write_config(tmp_path, keys)
    agent = processes(*as_agent(0))
    read_until(agent, f"waiting for the bootstrap at {keys['runtime.bootstrap']}")
    bootstrap = processes("bootstrap", "--config", "net.toml")
    read_until(agent, "waiting for agents 1, 2")
    read_until(bootstrap, "waiting for agents 1, 2")
    for process in (agent, bootstrap):
        process.terminate()
        assert finish(process).returncode == 130


def test_waiting_has_an_end(tmp_path, keys):
    write_config(tmp_path, {**keys, "runtime.join_timeout": 0.5})
    for arguments in (as_agent(0), ("bootstrap", "--config", "net.toml")):
        done = command(*arguments, cwd=tmp_path)
        assert done.returncode == 1
        assert "runtime.join_timeout" in done.stderr


def test_a_port_in_use_is_named(tmp_path, keys):
    write_config(tmp_path, keys)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for arguments in (
            ("bootstrap", "--set", f"runtime.bootstrap={address}"),
            as_agent(0, "--listen", address),
        ):
            done = command(*arguments, cwd=tmp_path)
            assert done.returncode != 0
            assert address in done.stderr
            assert "already in use" in done.stderr


@pytest.mark.slow
def test_intruders_are_turned_away_and_the_run_goes_on(tmp_path, processes, keys):
    write_config(tmp_path, keys)
    bootstrap, first = processes("bootstrap"), processes(*as_agent(1))
    read_until(first, "to join")
    refusals = {
        "Duplicate id": as_agent(1, out="another"),
        "already running": as_agent(1),
        "stop.tolerance is 0.001 here": as_agent(2, "--set", "stop.tolerance=1e-3"),
        "no agent 3": as_agent(3),
    }
    for cause, arguments in refusals.items():
        done = command(*arguments, cwd=tmp_path)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    rest = [processes(*as_agent(agent)) for agent in (0, 2)]
    assert [finish(process).returncode for process in (bootstrap, first, *rest)] == [0] * 4
