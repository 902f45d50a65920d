"""What cannot work is refused with the methods that can, unless it is forced."""

import re

import pytest

from agent.algorithms import find_method
from agent.errors import InputError
from tests.agent.algorithms.support import METHODS
from tests.support import plan_of, simulated

ONE_WAY = {"network.directed": True}
FLAT = {"problem.synthetic": {"rows": 4}}
RANGES = {"problem.objective": "range-localization", "problem.data": "synthetic:range-localization"}


def refusal(keys):
    with pytest.raises(InputError) as caught:
        simulated(keys)
    message = str(caught.value)
    assert "algorithm.force" in message
    return message, re.search(r"can work here: (.*?)\. ", message)[1].split(", ")


@pytest.mark.parametrize(
    ("name", "keys", "cause", "offered"),
    [
        ("extra", {"network.link_failure": 0.2}, "fixed graph", "diging"),
        ("d-ng", {"network.link_failure": 0.2}, "fixed graph", "md-ng"),
        ("gadmm", {"network.link_failure": 0.2}, "fixed graph", "w-admm"),
        ("nids", ONE_WAY, "undirected", "van-scoy-lessard"),
        ("diging", {**ONE_WAY, "network.link_failure": 0.2}, "sum to one", "push-diging"),
        ("gd", {}, "neighbour everyone", "gadmm"),
        ("diging", {"problem.l1": 1.0}, "l1", "nids"),
        ("randomized-gossip", {}, "'mean'", "wpg"),
        ("d-admm", RANGES, "convex", "van-scoy-lessard"),
        ("ssda", FLAT, "strongly convex", "d-admm"),
        ("svl", FLAT, "strongly convex", "extra"),
    ],
)
def test_a_refusal_names_the_cause_and_what_works(name, keys, cause, offered):
    message, others = refusal({**keys, "algorithm.name": name})
    assert cause in message
    assert offered in others and name not in others
    for other in others:
        result = simulated({**keys, "algorithm.name": other, "stop.max_iterations": 2})
        assert result["status"] in ("budget", "converged"), (other, result["message"])


def test_l1_goes_to_the_proximal_forms():
    _, others = refusal({"problem.l1": 1.0, "algorithm.name": "dgd"})
    assert {"w-admm", "wpg", "extra", "nids"} <= set(others)
    assert set(others) == {name for name in METHODS if find_method(name).supports_l1}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("diging", {"problem.l1": 20.0}),
        ("diging", {**ONE_WAY, "network.link_failure": 0.3}),
        ("randomized-gossip", {}),
        ("ssda", FLAT),
        ("msda", FLAT),
    ],
)
def test_a_forced_method_fails_in_the_open(name, keys):
    forced = {"algorithm.name": name, "algorithm.force": True, "stop.max_iterations": 200}
    assert simulated({**keys, **forced})["status"] in ("budget", "diverged")


def test_force_cannot_make_a_link_to_the_server():
    with pytest.raises(InputError, match="even by force"):
        plan_of({"algorithm.name": "gd", "algorithm.force": True})
