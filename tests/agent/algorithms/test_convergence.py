"""With default settings, an exact method finds the optimum and an inexact one says it has not."""

import pytest

from agent.algorithms import find_method
from tests.agent.algorithms.support import (
    EXACT,
    INEXACT,
    METHODS,
    assert_solves,
    problem_for,
    settings_of,
)
from tests.support import relative_error, sampled, simulated

TOPOLOGIES = ("ring", "star", "grid", "complete", "geometric")


def applies(name, topology, agents):
    return not find_method(name).needs.hub or topology in ("star", "complete") or agents == 2


@pytest.mark.parametrize(
    ("name", "topology", "agents"),
    sampled(
        [
            (name, topology, agents)
            for name in EXACT
            # Two agents have only one graph.
            for agents, topologies in {2: TOPOLOGIES[:1], 3: TOPOLOGIES, 17: TOPOLOGIES}.items()
            for topology in topologies
            if applies(name, topology, agents)
        ],
        lambda name, topology, agents: (
            agents < 17 or (topology == "geometric" and name != "async-push-pull")
        ),
    ),
)
def test_exact_methods_converge(name, topology, agents):
    assert_solves(name, agents, {"network.topology": topology}, {"dimension": 2, "rows": 40})


@pytest.mark.parametrize("name", EXACT)
def test_a_lone_agent(name):
    assert_solves(name, 1, {})


@pytest.mark.parametrize("name", EXACT)
def test_equal_curvature_on_a_complete_graph(name):
    """κ = 1, σ = 0 and γ = 1: each is a zero in somebody's denominator."""
    keys = {
        "algorithm.name": name,
        "network.topology": "complete",
        "problem.objective": "mean",
        "problem.data": "synthetic:mean",
        "stop.max_iterations": 2000,
    }
    assert simulated(keys)["status"] == "converged"


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("w-admm", {"walk": "cycle"}),
        ("w-admm", {"update": "linearized"}),
        ("wpg", {"walk": "random"}),
        ("iag", {"walk": "random"}),
        ("server-iag", {"order": "random"}),
        ("d-gadmm", {"period": 1}),
        ("van-scoy-lessard", {"rounds": 6}),
        ("van-scoy-lessard", {"contraction": 0.9}),
        ("van-scoy-lessard", {"step": 0.005}),
    ],
)
def test_other_settings(name, settings):
    result = assert_solves(name, 6, {"network.topology": "star", **settings_of(settings)})
    assert settings.items() <= result["settings"].items()


@pytest.mark.parametrize("name", INEXACT)
@pytest.mark.parametrize(("topology", "agents"), [("ring", 5), ("chain", 3)])
def test_inexact_methods_get_close_and_say_so(name, topology, agents):
    keys, shards, solution = problem_for(name, agents)
    budget = {"stop.max_iterations": 15 if name.endswith("-nc") else 300}
    result = simulated({**keys, **budget, "network.topology": topology}, shards=shards)
    assert result["status"] == "budget"
    assert "exact method" in result["message"]
    assert 1e-8 < relative_error(result["coefficients"], solution) < 0.1


@pytest.mark.parametrize("name", INEXACT)
@pytest.mark.parametrize("agents", [1, 2])
def test_inexact_methods_where_one_round_is_a_full_average(name, agents):
    keys, shards, solution = problem_for(name, agents)
    result = simulated({**keys, "stop.max_iterations": 100}, shards=shards)
    error = relative_error(result["coefficients"], solution)
    assert error < {"budget": 0.2, "converged": 1e-6}[result["status"]]


@pytest.mark.parametrize(
    ("name", "decay"), [("dgd", 0.5), ("walk-gradient", 0.1)], ids=["dgd", "walk-gradient"]
)
def test_a_decaying_step_gets_past_the_stall(name, decay):
    keys, shards, _ = problem_for(name, 4)
    keys["stop.max_iterations"] = 2000
    constant, decaying = (
        simulated({**keys, "algorithm.step": 0.01, "algorithm.decay": each}, shards=shards)
        for each in (0, decay)
    )
    assert decaying["disagreement"] < constant["disagreement"] / 10


@pytest.mark.parametrize("name", [name for name in METHODS if find_method(name).supports_l1])
def test_elastic_net(name):
    from sklearn.linear_model import ElasticNet

    keys, shards, _ = problem_for(name, 5, dimension=6)
    result = simulated({**keys, "problem.l1": 200.0, "problem.l2": 50.0}, shards=shards)
    features = [row for shard in shards for row in shard.features]
    target = [value for shard in shards for value in shard.target]
    reference = ElasticNet(250 / len(target), l1_ratio=0.8, fit_intercept=False, tol=1e-12)
    wanted = reference.fit(features, target).coef_
    assert result["status"] == "converged"
    assert relative_error(result["coefficients"], wanted) < 1e-6
    assert 0 < sum(wanted == 0) < 6
