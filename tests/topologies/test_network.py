import subprocess
import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import get_args

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from agent.comm.placement import LapStop
from tests.topologies.support import (
    NAMED,
    connected_graphs,
    dense_weights,
    group_tree,
    laplacian_range,
    plan,
)
from topologies.spec import TOPOLOGIES, NetworkSpec, Topology


def assert_consistent(network):
    facts, graph, n = network.facts, network.graph, network.facts.agents
    assert [place.id for place in network.placements] == list(graph) == list(range(n))
    assert nx.is_connected(graph) and not nx.number_of_selfloops(graph)
    assert facts.links == graph.number_of_edges()
    assert facts.max_degree == max(degree for _, degree in graph.degree)
    assert facts.hub == (graph.degree[0] == n - 1)

    hops = nx.shortest_path_length(graph, 0)
    assert facts.depth == max(hops.values())
    for place in network.placements:
        assert place.neighbours == tuple(sorted(graph[place.id]))
        assert all(link.degree == graph.degree[link.peer] for link in place.links)
        assert place.children == tuple(p.id for p in network.placements if p.parent == place.id)
        if place.id:
            assert place.parent in place.neighbours and hops[place.parent] == hops[place.id] - 1
        for peer in place.group_neighbours:
            assert peer in place.neighbours
            assert network.placements[peer].group_head != place.group_head
            assert place.id in network.placements[peer].group_neighbours
    assert network.placements[0].parent is None and network.placements[0].group_head
    assert nx.is_tree(group_tree(network))

    stops = [iter(place.lap) for place in network.placements]
    holder, updated = 0, []
    for expected in network.lap:
        assert holder == expected
        stop = next(stops[holder])
        assert stop.relay == (holder in updated)
        assert n == 1 or graph.has_edge(holder, stop.next_hop)
        updated += [holder] * (not stop.relay)
        holder = stop.next_hop
    assert holder == 0 and sorted(updated) == list(range(n))
    assert facts.lap_hops == len(network.lap) == sum(len(p.lap) for p in network.placements)

    weights = dense_weights(network)
    assert weights.min() >= 0 and weights.diagonal().min() > 0
    assert np.allclose(weights.sum(axis=0), 1, rtol=0, atol=1e-14)
    assert facts.directed != np.array_equal(weights, weights.T)
    assert facts.doubly_stochastic == np.allclose(weights.sum(axis=1), 1)
    assert 0 <= facts.sigma == facts.mean_square_sigma < 1
    if facts.doubly_stochastic:
        assert facts.sigma == pytest.approx(np.linalg.norm(weights - 1 / n, 2), abs=1e-7)
    else:
        assert facts.sigma == pytest.approx(np.sort(np.abs(np.linalg.eigvals(weights)))[-2])
    if n > 1:
        assert facts.laplacian == pytest.approx(laplacian_range(graph))
        assert facts.group_laplacian == pytest.approx(laplacian_range(group_tree(network)))
    if n > 1 and facts.doubly_stochastic:
        values = np.linalg.eigvalsh((weights + weights.T) / 2)
        assert (facts.lowest_eigenvalue, facts.second_eigenvalue) == pytest.approx(values[[0, -2]])


@pytest.mark.parametrize("topology", NAMED)
@pytest.mark.parametrize("directed", [False, True])
def test_every_topology_at_every_size(topology, directed):
    for agents in (1, 2, 3, 4, 5, 6, 7, 17, 32):
        for weights in ("metropolis", "uniform"):
            assert_consistent(plan(agents, topology, directed=directed, weights=weights))


@given(connected_graphs())
def test_any_connected_graph(graph):
    assert_consistent(plan(len(graph), graph=graph))


@pytest.mark.parametrize("weights", ["metropolis", "optimized"])
def test_a_lone_agent(weights):
    network = plan(1, link_failure=0.5, failure_model="distance", weights=weights)
    (place,) = network.placements
    assert place.links == () and place.lap == (LapStop(0, False),) and place.weights[0].own == 1
    assert network.facts.sigma == 0 and not network.facts.varying


@pytest.mark.parametrize("topology", NAMED)
def test_placements_hold_plain_values_that_can_be_sent(topology):
    def kinds(value):
        if isinstance(value, dict | tuple):
            parts = value.values() if isinstance(value, dict) else value
            return set().union(*map(kinds, parts))
        return {type(value)}

    keys = {"link_failure": 0.2, "failure_model": "distance", "link_cost": "distance"}
    for place in plan(11, topology, directed=True, **keys).placements:
        assert kinds(asdict(place)) <= {int, float, bool, type(None)}


@pytest.mark.parametrize("topology", ["geometric", "erdos-renyi", "regular", "small-world"])
def test_the_seed_decides_a_random_graph(topology):
    first, again, other = (plan(30, topology, seed=seed).placements for seed in (-1, -1, 2**70))
    assert first == again != other


@pytest.mark.parametrize("topology", NAMED)
def test_keys_that_a_topology_does_not_list_change_nothing(topology):
    keys = {"radius": 0.01, "probability": 0.9, "degree": 1, "directed": True, "edges": "x.csv"}
    ignored = {key: value for key, value in keys.items() if key not in TOPOLOGIES[topology][1]}
    assert plan(9, topology, **ignored).placements == plan(9, topology).placements


def test_the_table_of_topologies_matches_the_spec():
    assert tuple(TOPOLOGIES) == get_args(Topology)
    listed = {key for _, keys in TOPOLOGIES.values() for key in keys}
    assert listed <= {field.name for field in fields(NetworkSpec)}


def test_what_agents_import_stays_light():
    code = "import sys, topologies.spec, agent.comm.group_tree; sys.exit('networkx' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


def test_failures_and_costs_grow_with_squared_distance():
    keys = {"failure_model": "distance", "link_cost": "distance", "move_every": 7}
    network = plan(20, "geometric", radius=0.55, link_failure=0.5, **keys)
    assert network.facts.varying
    for place in network.placements:
        assert place.move_every == 7
        for link in place.links:
            square = np.sum((network.positions[place.id] - network.positions[link.peer]) ** 2)
            assert (link.cost, link.failure) == pytest.approx((square, 0.5 * square / 0.55**2))


@pytest.mark.parametrize(("topology", "radius"), [("ring", None), ("geometric", 0.01)])
def test_the_longest_link_fails_with_the_stated_chance(topology, radius):
    network = plan(12, topology, radius=radius, link_failure=0.4, failure_model="distance")
    assert max(link.failure for place in network.placements for link in place.links) == 0.4
    assert network.positions.shape == (12, 2)
    assert 0 <= network.positions.min() < network.positions.max() <= 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("agents", [9, 301])
def test_the_tree_needs_no_call_that_networkx_is_removing(monkeypatch, agents):
    for name in ("bfs_predecessors", "bfs_successors"):
        monkeypatch.delattr(nx, name, raising=False)
    places = plan(agents, "star").placements
    assert places[0].children == tuple(range(1, agents))
    assert [place.parent for place in places] == [None] + [0] * (agents - 1)
