import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from tests.topologies.support import dense_weights, plan
from topologies.augmentation import strongly_connecting_links


def lengths_between(positions):
    return np.linalg.norm(positions[:, None] - positions, axis=2)


@pytest.mark.parametrize(
    ("agents", "topology", "expected"),
    [
        (6, None, nx.cycle_graph(6)),
        (6, "chain", nx.path_graph(6)),
        (6, "star", nx.star_graph(5)),
        (6, "complete", nx.complete_graph(6)),
        (12, "grid", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
        (10, "exponential", nx.circulant_graph(10, [1, 2, 4, 8])),
    ],
)
def test_fixed_shapes(agents, topology, expected):
    assert nx.utils.edges_equal(plan(agents, topology).graph.edges, expected.edges)


def test_a_prime_grid_has_a_short_last_row():
    assert plan(17, "grid").description == "grid, 4 × 5, 2 in the last row"


def test_geometric_links_are_the_pairs_within_the_radius():
    network = plan(50, "geometric", radius=0.3)
    close = (lengths_between(network.positions) <= 0.3) & ~np.eye(50, dtype=bool)
    assert np.array_equal(nx.to_numpy_array(network.graph) > 0, close)
    assert network.description == "geometric, radius 0.3"


@pytest.mark.parametrize("topology", ["geometric", "erdos-renyi"])
def test_defaults_connect_without_added_links(topology):
    for agents in range(1, 40):
        assert "added" not in plan(agents, topology, seed=agents, directed=True).description


def test_too_small_a_radius_gains_the_fewest_shortest_links():
    network = plan(40, "geometric", radius=0.08)
    lengths = lengths_between(network.positions)
    spanning = nx.minimum_spanning_tree(nx.from_numpy_array(lengths))
    added = [link for link in network.graph.edges if lengths[link] > 0.08]
    assert nx.utils.edges_equal(added, [link for link in spanning.edges if lengths[link] > 0.08])
    assert network.description == f"geometric, radius 0.08, {len(added)} links added to connect it"


@pytest.mark.parametrize("probability", [0, 1e-300])
@pytest.mark.parametrize(("directed", "links"), [(False, 9), (True, 10)])
def test_no_chance_of_a_link_still_connects(probability, directed, links):
    network = plan(10, "erdos-renyi", probability=probability, directed=directed)
    assert network.facts.links == links and f"{links} links added" in network.description


@given(st.integers(2, 25), st.floats(0, 0.3), st.integers(0, 10_000))
def test_one_way_joins_are_the_fewest_possible(n, chance, seed):
    graph = nx.gnp_random_graph(n, chance, seed, directed=True)
    parts = nx.condensation(graph)
    ends = [sum(not count for _, count in side) for side in (parts.in_degree, parts.out_degree)]
    new_links = strongly_connecting_links(graph)
    graph.add_edges_from(new_links)
    assert nx.is_strongly_connected(graph)
    assert len(new_links) == (max(ends) if len(parts) > 1 else 0)


@pytest.mark.parametrize("degree", [2, 3, 10, 17, 19, 500])
def test_regular_degrees(degree):
    network = plan(20, "regular", degree=degree)
    assert {count for _, count in network.graph.degree} == {min(degree, 19)}
    assert network.description == f"regular, degree {min(degree, 19)}"


@pytest.mark.parametrize(
    ("agents", "topology", "degree", "message"),
    [
        (7, "regular", 3, "a link has two ends"),
        (6, "regular", 1, "cannot be connected"),
        (9, "small-world", 3, "must be even"),
    ],
)
def test_impossible_degrees(agents, topology, degree, message):
    with pytest.raises(InputError, match=message):
        plan(agents, topology, degree=degree)


def test_a_directed_ring_sends_forwards_only():
    network = plan(5, "ring", directed=True)
    assert np.array_equal(dense_weights(network), (np.eye(5) + np.roll(np.eye(5), 1, axis=0)) / 2)
    assert network.placements[0].neighbours == (1, 4)
    assert network.facts.doubly_stochastic and network.description == "ring, directed"


def test_an_irregular_directed_graph_needs_push_sum():
    facts = plan(15, "erdos-renyi", directed=True).facts
    assert facts.directed and not facts.doubly_stochastic
