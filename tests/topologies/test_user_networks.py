import networkx as nx
import numpy as np
import pytest

from agent.errors import InputError
from tests.topologies.support import dense_weights, plan

SHIFT = np.roll(np.eye(3), 1, axis=0)
PAIR_01 = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
PAIR_12 = PAIR_01[::-1, ::-1]


@pytest.mark.parametrize(
    ("nodes", "names"),
    [
        ([2, 0, 1], ("0", "1", "2")),
        (["3", "1", "2"], ("1", "2", "3")),
        (["10", -4, "9"], ("-4", "9", "10")),
        (["lab10", "lab2", 7], ("7", "lab2", "lab10")),
        ([(0, 10), (1, 0), (0, 2)], ("(0, 2)", "(0, 10)", "(1, 0)")),
    ],
)
def test_nodes_are_numbered_in_natural_order(nodes, names):
    network = plan(3, graph=nx.path_graph(nodes))
    assert network.names == names
    assert network.graph.degree[names.index(str(nodes[1]))] == 2


def test_the_order_of_the_edge_list_changes_nothing():
    edges = list(nx.gnm_random_graph(15, 40, seed=1).edges)
    backwards = [(other, one) for one, other in reversed(edges)]
    assert plan(15, graph=nx.Graph(edges)).placements == (
        plan(15, graph=nx.Graph(backwards)).placements
    )


def test_self_loops_go_and_the_cheapest_parallel_link_stays():
    graph = nx.MultiGraph([(0, 0), (0, 1, {"cost": 5}), (1, 0, {"cost": "2.5"}), (0, 1), (1, 2)])
    links = plan(3, graph=graph).placements[1].links
    assert [(link.peer, link.cost) for link in links] == [(0, 2.5), (2, 1.0)]
    assert graph.number_of_edges() == 5


def test_positions_come_from_the_nodes():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: (0, 0), 1: "3, 4", 2: np.array([3, 5])}, "pos")
    links = plan(3, graph=graph, link_cost="distance").placements[1].links
    assert [link.cost for link in links] == [25, 1]
    del graph.nodes[2]["pos"]
    assert plan(3, graph=graph).positions is None
    with pytest.raises(InputError, match="two finite numbers at node 2"):
        plan(3, graph=graph, link_cost="distance")


@pytest.mark.parametrize(
    ("agents", "graph", "message"),
    [
        (5, nx.Graph([(0, 1), (2, 3), (3, 4)]), "no link joins agents 0, 1 to the rest"),
        (5, nx.Graph(["ab", "bc", "de"]), r"agents 3, 4 \(nodes d, e\)"),
        (3, nx.DiGraph([(0, 1), (1, 0), (2, 0)]), "from agent 0 to agent 2"),
        (3, nx.DiGraph([(0, 1), (1, 0), (0, 2)]), "from agent 2 to agent 0"),
        (4, nx.path_graph([0, 1, 3]), "lacks node 2"),
        (2, nx.path_graph([1, 2, 3, 4]), "also has nodes 3, 4"),
        (2, nx.Graph([("from", "to"), (0, 1)]), "also has nodes from, to"),
        (2, nx.path_graph("abc"), "has nodes a, b, c"),
        (2, nx.Graph(), "no nodes"),
        (2, nx.Graph([(0, 1, {"cost": -1})]), "has the cost -1"),
        (2, nx.Graph([(0, 1, {"cost": "far"})]), "has the cost 'far'"),
    ],
)
def test_bad_graphs(agents, graph, message):
    with pytest.raises(InputError, match=message):
        plan(agents, graph=graph)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topology": "file"}, "needs a graph"),
        ({"weights": "metropolys"}, "Did you mean 'metropolis'"),
        ({"weights": "optimized", "directed": True}, "needs two-way links"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        plan(4, **keys)


def test_a_list_of_matrices_defines_the_links():
    network = plan(3, matrices=[PAIR_01, PAIR_12], weights="gossip.npy")
    assert list(network.graph.edges) == [(0, 1), (1, 2)]
    assert np.array_equal(dense_weights(network, 1), PAIR_12)
    facts = network.facts
    assert facts.varying and not facts.directed and facts.sigma == pytest.approx(1)
    assert facts.mean_square_sigma == pytest.approx(0.75**0.5)
    assert facts.second_eigenvalue == pytest.approx(0.75)


def test_matrices_may_leave_links_unused_but_not_add_any():
    chain = (PAIR_01 + PAIR_12) / 2
    assert plan(3, "ring", matrices=chain).facts.links == 3
    with pytest.raises(InputError, match="no link leads from agent 1 to agent 2"):
        plan(3, "star", matrices=[chain])
    with pytest.raises(InputError, match="no link leads from agent 0 to agent 2"):
        plan(3, "ring", directed=True, matrices=[(np.eye(3) + SHIFT.T) / 2])


@pytest.mark.parametrize(
    "exact", [np.full((3, 3), 1 / 3), np.eye(3) / 3 + SHIFT / 3 * 2, (np.eye(3) + 6 * SHIFT) / 7]
)
def test_rounded_weights_are_made_to_sum_to_one(exact):
    network = plan(3, matrices=[exact.round(6) + np.diag([1e-6, 0, 0])])
    weights = dense_weights(network)
    assert network.facts.doubly_stochastic and np.allclose(weights, exact, atol=1e-5)
    assert max(np.abs(weights.sum(axis=axis) - 1).max() for axis in (0, 1)) < 1e-13


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ([], "empty"),
        ([np.eye(2)], r"shape \(2, 2\)"),
        ([[[1, 0], [1]]], "not a table of numbers"),
        ([PAIR_01, PAIR_12 * np.nan], "matrix 2 of 2 has nan"),
        ([np.full((3, 3), 0.33)], "column 0 sums to 0.99"),
        ([np.tile([0.5, 0.25, 0.25], (3, 1))], "transpose"),
        ([1.5 * np.eye(3) - 0.5 * SHIFT], "negative"),
        ([PAIR_01], "no link joins agent 2"),
        ([SHIFT], "does not shrink"),
        ([np.ones((3, 3)) - 2 * np.eye(3)], "multiplies it by 2"),
    ],
)
def test_bad_matrices(matrices, message):
    with pytest.raises(InputError, match=message):
        plan(3, matrices=matrices)
