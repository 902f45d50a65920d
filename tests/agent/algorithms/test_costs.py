"""What an iteration sends, and what the manual says of each method."""

import re

import pytest

from agent.algorithms import find_method
from tests.agent.algorithms.support import problem_for
from tests.support import ROOT, simulated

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


def test_the_manual_lists_what_each_method_declares():
    page = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    table = page.split("## What each needs")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(.+?)` \|(.*?)\|(.*?)\|(.*?)\|(.*?)\|(.*?)\|$", table, re.MULTILINE)
    assert len(rows) >= 27
    for name, *marks, more in rows:
        method = find_method(name)
        needs = method.needs
        declared = [method.exact, not needs.fixed_graph, not needs.undirected, method.supports_l1]
        assert [bool(mark.strip()) for mark in marks] == declared, name
        listed = [word in more for word in ("local solve", "strongly convex", "hub")]
        assert listed == [needs.proximal_step, needs.strong_convexity, needs.hub], name
