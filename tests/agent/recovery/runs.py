"""Real runs that wait for a test to do its worst."""

import os
import shutil
import signal
from pathlib import Path

from tests.support import (
    finish,
    free_port,
    pid_of,
    read_result,
    simulated,
    wait_until,
    write_config,
)

# Stopped well short of the optimum, so that any wrong step would show in the answer.
METHODS = {
    "walk": {
        "algorithm.name": "w-admm",
        "algorithm.walk": "random",
        "algorithm.beta": 300.0,
        "stop.max_iterations": 1000,
    },
    "gossip": {"algorithm.name": "extra", "algorithm.step": 1e-4, "stop.max_iterations": 1000},
    "gadmm": {"algorithm.name": "gadmm", "algorithm.rho": 3000.0, "stop.max_iterations": 400},
}
HOSTAGE = {
    "network.agents": 3,
    "problem.objective": "hostage.py:Hostage",
    "problem.synthetic": {"rows": 20, "dimension": 3},
    "stop.tolerance": 0,
    "stop.max_seconds": 3000,
}


class HeldRun:
    def __init__(self, folder, processes, method="gossip", keys=None):
        self.folder, self.out = folder, folder / "out"
        bootstrap = {"runtime.bootstrap": f"127.0.0.1:{free_port()}"}
        self.keys = HOSTAGE | (METHODS[method] if method else {}) | bootstrap | (keys or {})
        self.agents = range(self.keys["network.agents"])
        self._processes = processes
        shutil.copy(Path(__file__).with_name("hostage.py"), folder)
        write_config(folder, self.keys)
        (folder / "slow").touch()

    def launch(self, *flags):
        self.launcher = self._processes("run", "net.toml", "--out", self.out, *flags)
        return self

    def start_bootstrap(self):
        return self._processes("bootstrap", "--config", "net.toml")

    def start_agent(self, agent, *flags):
        return self._processes("--id", agent, "--config", "net.toml", "--out", self.out, *flags)

    def start_by_hand(self):
        self.start_bootstrap()
        return [self.start_agent(agent) for agent in self.agents]

    def pid(self, agent, other_than=None):
        return wait_until(lambda: (pid := pid_of(self.out, agent)) != other_than and pid)

    def busy(self, agent):
        """The agent's pid, once this life of it is iterating."""
        wait_until(lambda: (self.folder / f"{pid_of(self.out, agent)}.busy").exists())
        return self.pid(agent)

    def state(self, agent, name):
        return self.out / "agents" / str(agent) / "state" / name

    def checkpointed(self):
        wait_until(lambda: all(self.state(a, "checkpoint").exists() for a in self.agents))

    def kill(self, *agents):
        """Returns when the launcher has started each again."""
        pids = [self.pid(agent) for agent in agents]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        for agent, pid in zip(agents, pids, strict=True):
            self.pid(agent, other_than=pid)

    def order(self, agent, what):
        draft = self.folder / "order"
        draft.write_text(what)
        return draft.rename(self.folder / f"{self.busy(agent)}.order")

    def interrupt(self, number=signal.SIGINT):
        self.launcher.send_signal(number)
        done = finish(self.launcher)
        assert done.returncode == 130, done.stderr

    def release(self):
        (self.folder / "slow").unlink(missing_ok=True)

    def end(self, exit_code=0):
        self.release()
        self.done = finish(self.launcher)
        assert self.done.returncode == exit_code, self.done.stderr
        return self.done

    def assert_undisturbed(self, out=None):
        result, wanted = read_result(out or self.out), simulated(self.keys, self.folder)
        for key in ("status", "iterations", "coefficients", "intercept", "missing_agents"):
            assert result[key] == wanted[key], key
        assert result["traffic"]["algorithm"] == wanted["traffic"]["algorithm"]
        return result
