"""Real sockets and the simulator give the same bits and the same traffic."""

import json

import pytest

from agent.algorithms import find_method
from agent.files import plain
from decagent.simulator.simulation import simulate
from tests.agent.algorithms.support import ASYNCHRONOUS, METHODS
from tests.support import on_processes, plan_of, sampled

AGENTS = 3
ONE_OF_A_KIND = ("w-admm", "newton-tree", "extra", "d-gadmm", "lag-wk")
TINY = {
    "network.agents": AGENTS,
    "network.topology": "star",
    "stop.tolerance": 0,
    "stop.max_iterations": 12,
}
MORE = {
    "randomized-gossip": {"problem.objective": "mean", "problem.data": "synthetic:mean"},
    "d-gadmm": {"network.topology": "complete", "network.move_every": 2, "algorithm.period": 2},
    "server-iag": {"algorithm.order": "random"},
}


def assert_alike(folder, keys):
    real, simulation = on_processes(folder, keys), simulate(plan_of(keys))
    for key in ("status", "iterations", "settings", "coefficients", "intercept", "objective"):
        assert real[key] == simulation.result[key], key
    assert real["traffic"]["algorithm"] == simulation.result["traffic"]["algorithm"]
    assert real["traffic"]["algorithm"]["messages"] > 0
    for agent, record in enumerate(simulation.records):
        saved = json.loads((folder / "out" / "agents" / str(agent) / "record.json").read_text())
        # In a run this short, the trace holds every iterate.
        assert saved["trace"]["estimate"] == plain(record["trace"]["estimate"])


@pytest.mark.parametrize(
    "name",
    sampled([name for name in METHODS if name not in ASYNCHRONOUS], ONE_OF_A_KIND.count),
)
def test_every_method(name, tmp_path):
    assert_alike(tmp_path, {**TINY, "algorithm.name": name, **MORE.get(name, {})})


@pytest.mark.parametrize("name", ["push-diging", "w-admm"])
def test_failing_links(name, tmp_path):
    directed = not find_method(name).needs.undirected
    network = {"network.topology": "ring", "network.directed": directed}
    assert_alike(tmp_path, {**TINY, **network, "algorithm.name": name, "network.link_failure": 0.3})
