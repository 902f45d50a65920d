"""What an iteration sends."""

import pytest

from tests.agent.algorithms.support import problem_for
from tests.support import simulated

AGENTS, ITERATIONS = 5, 40
ARCS = 2 * (AGENTS - 1)  # of a star


def traffic(name):
    keys, shards, _ = problem_for(name, AGENTS)
    keys |= {"network.topology": "star", "stop.tolerance": 0, "stop.max_iterations": ITERATIONS}
    return simulated(keys, shards=shards)["traffic"]["algorithm"]


@pytest.mark.parametrize(
    ("name", "messages", "vectors", "transmissions"),
    [
        *[(name, ARCS, ARCS, AGENTS) for name in ("dgd", "extra", "d-admm", "svl", "ssda")],
        *[(name, ARCS, ARCS, AGENTS) for name in ("gadmm", "d-gadmm", "gd")],
        *[(name, ARCS, 2 * ARCS, AGENTS) for name in ("diging", "push-diging", "md-ng")],
        ("aug-dgm", 2 * ARCS, 2 * ARCS, 2 * AGENTS),
    ],
)
def test_traffic_of_an_iteration(name, messages, vectors, transmissions):
    spent = traffic(name)
    found = [spent[key] / ITERATIONS for key in ("messages", "vectors", "transmissions")]
    assert found == [messages, vectors, transmissions]


@pytest.mark.parametrize("name", ["lag-wk", "lag-ps", "server-iag"])
def test_silence_is_no_transmission(name):
    spent, eager = traffic(name), traffic("gd")
    assert spent["transmissions"] < 0.8 * eager["transmissions"]
    assert spent["payload_bytes"] == 3 * 8 * spent["vectors"]
