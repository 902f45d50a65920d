"""Ways to run decagent that many tests share."""

import json
import os
import random
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from coordinator_bootstrap.config import parse_config
from coordinator_bootstrap.plan import Inputs, make_plan
from decagent.simulator.simulation import simulate

ROOT = Path(__file__).resolve().parents[2]
DECAGENT = [sys.executable, "-P", "-m", "decagent"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile it all again

DEFAULTS = {
    "network.agents": 4,
    "problem.objective": "least-squares",
    "problem.data": "synthetic:regression",
}


def keys_of(keys=None):
    """Dotted config keys on top of a small problem."""
    return {**DEFAULTS, **(keys or {})}


def config_of(keys=None, base=Path()):
    return parse_config({}, base, keys_of(keys))


def plan_of(keys=None, base=Path(), **inputs):
    return make_plan(config_of(keys, base), Inputs(**inputs))


def simulated(keys=None, base=Path(), **inputs):
    """The result of a simulated run."""
    return simulate(plan_of(keys, base, **inputs)).result


def write_config(folder, keys=None, name="net.toml"):
    lines = [f"{key} = {_toml(value)}" for key, value in keys_of(keys).items()]
    path = Path(folder) / name
    path.write_text("\n".join(lines) + "\n")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value)


def start(*arguments, cwd, **options):
    """Start the command. Prefer the `processes` fixture, which also ends it."""
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen([*DECAGENT, *map(str, arguments)], cwd=cwd, text=True, **options)


def finish(process, timeout=240):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        raise AssertionError(f"{process.args} hung:\n{process.communicate()[1]}") from None
    assert "Traceback" not in (err or ""), err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*arguments, cwd, timeout=240, **options):
    """Run the command to its end, which must come without a traceback."""
    return finish(start(*arguments, cwd=cwd, **options), timeout)


def on_processes(folder, keys=None, exit_code=0):
    """The result of `decagent run`, whose output goes to folder/out."""
    done = command("run", write_config(folder, keys), "--out", "out", cwd=folder)
    assert done.returncode == exit_code, done.stdout + done.stderr
    return read_result(Path(folder) / "out")


def read_result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


def solution_of(result):
    return np.append(result["coefficients"], result["intercept"])


def relative_error(found, wanted):
    return np.linalg.norm(np.asarray(found) - wanted) / np.linalg.norm(wanted)


def free_port():
    """Below the ports that agents pick and the ephemeral ones, so nothing takes it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(10_000, 15_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def wait_until(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found


def pid_of(out, agent):
    """None until the agent has started."""
    path = Path(out) / "agents" / str(agent) / "pid"
    text = path.read_text().strip() if path.exists() else ""
    return int(text) if text else None


def is_alive(pid):
    """A zombie, which only waits for some init to reap it, is not."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return bool(state.stdout.strip()) and not state.stdout.strip().startswith("Z")


def sampled(cases, is_sample, mark="exhaustive"):
    """Parameters for a test, of which those outside the sample are left to a longer group."""
    values = [case if isinstance(case, tuple) else (case,) for case in cases]
    marks = getattr(pytest.mark, mark)
    return [pytest.param(*case, marks=() if is_sample(*case) else marks) for case in values]
