import csv
import itertools

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.comm.group_tree import heads_of, nearest_neighbour_tree
from tests.topologies.support import connected_graphs, group_tree, plan
from topologies.laps import plan_lap


def both_ways(costs):
    return {
        agent: {sum(link) - agent: cost for link, cost in costs.items() if agent in link}
        for agent in set(itertools.chain(*costs))
    }


@pytest.mark.parametrize("topology", ["ring", "complete", "exponential"])
def test_index_order_where_it_is_a_cycle(topology):
    assert plan(9, topology).lap == tuple(range(9))


@pytest.mark.parametrize(
    ("agents", "topology", "hops"),
    [(2, "ring", 2), (9, "chain", 16), (9, "star", 16), (25, "grid", 26), (400, "grid", 400)],
)
def test_laps_of_known_length(agents, topology, hops):
    assert plan(agents, topology).facts.lap_hops == hops


@pytest.mark.parametrize("seed", range(8))
def test_a_hidden_hamiltonian_cycle_is_found(seed):
    graph = plan(60, "regular", degree=2, seed=seed).graph
    graph.add_edges_from(nx.gnm_random_graph(60, 40, seed).edges)
    assert len(plan_lap(graph)) == 60


@pytest.mark.parametrize("seed", range(4))
def test_dense_geometric_graphs_need_no_relay(seed):
    assert plan(100, "geometric", radius=0.3, seed=seed).facts.lap_hops == 100


def test_the_sensing_network_needs_no_relay(shared_data):
    with (shared_data / "sensing-links.csv").open() as file:
        graph = nx.Graph((row["source"], row["target"]) for row in csv.DictReader(file))
    facts = plan(50, graph=graph).facts
    assert (facts.links, facts.lap_hops) == (547, 50)


def test_the_search_ends_where_there_is_no_cycle():
    assert len(plan_lap(nx.petersen_graph())) == 11


@given(connected_graphs(most=7))
def test_small_laps_are_the_shortest_possible(graph):
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    shortest = min(
        sum(hops[one][other] for one, other in itertools.pairwise((0, *order, 0)))
        for order in itertools.permutations(range(1, len(graph)))
    )
    assert len(plan_lap(graph)) == shortest


def test_the_chain_wins_over_cheaper_links():
    network = plan(8, "complete", link_cost="distance")
    assert nx.utils.edges_equal(group_tree(network).edges, nx.path_graph(8).edges)


def test_without_a_chain_the_tree_follows_the_costs():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 4), (0, 2, 1), (2, 3, 1), (3, 1, 9)], "cost")
    tree = group_tree(plan(4, graph=graph))
    assert nx.utils.edges_equal(tree.edges, [(0, 2), (2, 3), (3, 1)])


def test_a_dead_end_goes_on_from_the_earliest_agent_that_can():
    costs = {(0, 2): 1, (2, 5): 1, (5, 3): 1, (5, 1): 2, (2, 1): 7, (1, 4): 3}
    parents = nearest_neighbour_tree(both_ways(costs))
    assert list(parents.items()) == [(0, None), (2, 0), (5, 2), (3, 5), (1, 2), (4, 1)]
    assert heads_of(parents) == {0, 5, 1}


@given(connected_graphs(), st.randoms(use_true_random=False))
def test_the_tree_follows_the_rule_step_by_step(graph, random):
    costs = both_ways({link: random.randint(1, 3) for link in graph.edges})
    expected = {0: None}
    while len(expected) < len(graph):
        order = list(expected)
        tip = next(agent for agent in (order[-1], *order) if costs[agent].keys() - expected.keys())
        expected[min(sorted(costs[tip].keys() - expected.keys()), key=costs[tip].get)] = tip
    assert list(nearest_neighbour_tree(costs).items()) == list(expected.items())
