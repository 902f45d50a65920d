import itertools
import math
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.topologies.support import (
    NAMED,
    connected_graphs,
    dense_weights,
    group_tree,
    laplacian_range,
    plan,
)
from topologies import spectrum

LARGE = spectrum.DENSE_LIMIT + 37


def test_metropolis_and_uniform_weights():
    graph = nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4)])
    metropolis = dense_weights(plan(5, graph=graph))
    assert metropolis[3].tolist() == pytest.approx([0, 1 / 4, 0, 5 / 12, 1 / 3])
    uniform = dense_weights(plan(5, graph=graph, weights="uniform"))
    assert uniform[3].tolist() == pytest.approx([0, 0.2, 0, 0.6, 0.2])


@pytest.mark.parametrize("agents", [2, 7, LARGE])
def test_a_complete_graph_mixes_in_exactly_one_round(agents):
    facts = plan(agents, "complete").facts
    assert facts.sigma == facts.lowest_eigenvalue == facts.second_eigenvalue == 0


@given(connected_graphs(most=5), st.floats(0.01, 0.95), st.sampled_from(["constant", "distance"]))
def test_mean_square_sigma_equals_the_sum_over_every_set_of_failures(graph, chance, model):
    n = len(graph)
    network = plan(n, graph=graph, link_failure=chance, failure_model=model)
    links = list(network.graph.edges(data="failure"))
    all_up, expected = dense_weights(network), np.zeros((n, n))
    for downs in itertools.product([False, True], repeat=len(links)):
        weights, likelihood = all_up.copy(), 1.0
        for down, (i, j, failure) in zip(downs, links, strict=True):
            likelihood *= failure if down else 1 - failure
            if down:
                weights[[i, j], [i, j]] += weights[i, j]
                weights[[i, j], [j, i]] = 0
        expected += likelihood * weights.T @ weights
    assert network.facts.mean_square_sigma**2 == pytest.approx(np.linalg.norm(expected - 1 / n, 2))


def test_failing_one_way_links_need_push_sum():
    facts = plan(6, "ring", directed=True, link_failure=0.5).facts
    assert not facts.doubly_stochastic
    assert facts.mean_square_sigma == pytest.approx(abs(0.75 + 0.25 * np.exp(2j * np.pi / 6)))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("topology", "keys"),
    [(name, {}) for name in NAMED if name != "complete"]
    + [(name, {"directed": True}) for name in ("ring", "exponential", "erdos-renyi")]
    + [("geometric", {"link_failure": 0.6, "failure_model": "distance"})]
    + [("grid", {"weights": "uniform"}), ("geometric", {"radius": 0.02})],
)
def test_iteration_on_large_graphs_agrees_with_decomposition(topology, keys, monkeypatch):
    network = plan(LARGE, topology, **keys)
    monkeypatch.setattr(spectrum, "DENSE_LIMIT", LARGE)
    found, exact = network.facts, plan(LARGE, topology, **keys).facts
    for name in ("sigma", "mean_square_sigma", "second_eigenvalue", "lowest_eigenvalue"):
        assert 1 - getattr(found, name) == pytest.approx(1 - getattr(exact, name), rel=0.02)
    assert found.laplacian == pytest.approx(laplacian_range(network.graph), rel=0.002)
    assert found.group_laplacian == pytest.approx(laplacian_range(group_tree(network)))


@pytest.mark.parametrize("weights", ["metropolis", "uniform"])
def test_push_sum_too_slow_to_measure_errs_on_the_slow_side(weights):
    graph = nx.cycle_graph(LARGE, create_using=nx.DiGraph)
    graph.add_edge(0, 2)
    network = plan(LARGE, graph=graph, weights=weights)
    exact = np.sort(np.abs(np.linalg.eigvals(dense_weights(network))))[-2]
    assert 0 < 1 - network.facts.sigma < 1.02 * (1 - exact)


def test_a_ring_of_thousands_matches_its_closed_form():
    gap = 4 / 3 * math.sin(math.pi / 5000) ** 2
    assert 1 - plan(5000).facts.sigma == pytest.approx(gap, rel=0.002)


def test_thousands_of_agents_need_no_square_matrix():
    tracemalloc.start()
    try:
        plan(2000, "star")
        assert tracemalloc.get_traced_memory()[1] < 2000**2 * 8 / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("topology", "best"),
    [
        ("chain", math.cos(math.pi / 12)),
        ("star", 10 / 11),
        ("ring", (1 + math.cos(math.pi / 6)) / (3 - math.cos(math.pi / 6))),
    ],
)
def test_optimized_weights_reach_the_known_optimum(topology, best):
    sigma = plan(12, topology, weights="optimized").facts.sigma
    assert 1 - sigma == pytest.approx(1 - best, rel=0.005)


@settings(max_examples=10)
@given(connected_graphs(most=9), st.sampled_from([0, 0.3, 0.9]))
def test_optimized_weights_are_valid_and_never_worse(graph, chance):
    keys = {"graph": graph, "link_failure": chance, "failure_model": "distance"}
    plain, optimized = plan(len(graph), **keys), plan(len(graph), weights="optimized", **keys)
    assert optimized.facts.mean_square_sigma <= plain.facts.mean_square_sigma + 1e-7
    weights = dense_weights(optimized)
    assert np.array_equal(weights > 0, dense_weights(plain) > 0) and weights.min() >= 0
    assert np.array_equal(weights, weights.T) and np.allclose(weights.sum(axis=0), 1)


@pytest.mark.parametrize(
    ("agents", "topology", "keys"),
    [
        (20, "geometric", {"radius": 0.55, "link_failure": 0.5, "failure_model": "distance"}),
        (LARGE, "erdos-renyi", {}),
    ],
)
def test_optimized_weights_mix_clearly_faster(agents, topology, keys):
    plain, optimized = (
        1 - plan(agents, topology, weights=rule, **keys).facts.mean_square_sigma
        for rule in ("metropolis", "optimized")
    )
    assert optimized > 1.4 * plain
