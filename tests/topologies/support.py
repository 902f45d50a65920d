import networkx as nx
import numpy as np
from hypothesis import strategies as st

from topologies.network import plan_network
from topologies.spec import TOPOLOGIES, NetworkSpec

NAMED = [name for name in TOPOLOGIES if name != "file"]


def plan(agents, topology=None, *, seed=0, graph=None, matrices=None, **keys):
    return plan_network(
        NetworkSpec(agents=agents, topology=topology, **keys), seed, graph, matrices
    )


def dense_weights(network, index=0):
    """W as the agents hold it, after checking that their rows and their columns agree."""
    n = network.facts.agents
    by_rows, by_columns = np.zeros((n, n)), np.zeros((n, n))
    for place in network.placements:
        share = place.weights[index]
        by_rows[place.id, place.id] = by_columns[place.id, place.id] = share.own
        by_rows[place.id, list(share.sources)] = share.of_sources
        by_columns[list(share.targets), place.id] = share.of_targets
        for peers in (share.sources, share.targets):
            assert list(peers) == sorted(set(peers) & set(place.neighbours))
    assert np.array_equal(by_rows, by_columns)
    return by_rows


def laplacian_range(graph):
    adjacency = nx.to_numpy_array(graph, weight=None)
    values = np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)
    return values[1], values[-1]


def group_tree(network):
    return nx.Graph({place.id: place.group_neighbours for place in network.placements})


@st.composite
def connected_graphs(draw, most=12):
    n = draw(st.integers(2, most))
    order = draw(st.permutations(range(n)))
    graph = nx.Graph((order[i], order[draw(st.integers(0, i - 1))]) for i in range(1, n))
    node = st.integers(0, n - 1)
    graph.add_edges_from(draw(st.lists(st.tuples(node, node), max_size=2 * n)))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph
