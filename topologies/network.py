"""From the [network] section to every agent's place in the network."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache

import networkx as nx
import numpy as np

from agent.arrays import Matrix
from agent.comm.group_tree import heads_of, nearest_neighbour_tree
from agent.comm.placement import GraphFacts, Link, Placement
from agent.errors import InputError, suggest
from topologies.agent_graph import (
    AgentGraph,
    agent_degrees,
    breadth_first_parents,
    edge_ends,
    random_positions,
)
from topologies.consensus_rates import ConsensusRates, laplacian_extremes, measure_consensus_rates
from topologies.generators import draw_topology
from topologies.laps import lap_stops, plan_lap, plan_one_way_lap
from topologies.moving import first_graph
from topologies.optimized_weights import optimized_weights
from topologies.spec import WEIGHT_RULES, NetworkSpec
from topologies.user_graph import prepare_user_graph, require_connected
from topologies.user_weights import prepare_user_matrices, require_weights_on_links, support_graph
from topologies.weights import WeightMatrix, metropolis_weights, uniform_weights


@dataclass(frozen=True, eq=False)
class Network:
    """A planned network: each agent's placement, and the facts that hold for all of them."""

    placements: tuple[Placement, ...]
    facts: GraphFacts
    graph: nx.Graph
    """Undirected, on 0..n-1. Every link has a "cost" and a chance of "failure". Where links
    move, these are the first ones."""
    names: tuple[str, ...]
    """What the user's graph calls each agent."""
    positions: Matrix | None
    lap: tuple[int, ...]
    """The cycle walk's holders in order, from agent 0. The last one passes back to agent 0."""
    description: str


def plan_network(
    spec: NetworkSpec,
    seed: int,
    graph: nx.Graph | nx.DiGraph | None = None,
    matrices: Sequence[Matrix] | None = None,
) -> Network:
    """Build the graph, its weights, the lap and the trees.

    Args:
        spec: The config's keys for the network.
        seed: The seed of a random topology.
        graph: Replaces `spec.topology`. A DiGraph has one-way links whatever `spec.directed` says.
        matrices: Replace `spec.weights`. W[i, j] is the weight of what j sends to i.
    """
    given = None if matrices is None else prepare_user_matrices(matrices, spec.agents)
    base = _base_graph(spec, seed, graph, given)
    links = _links(base, spec)
    weights = given or [_weights_by_rule(spec.weights, base.graph, links)]
    rates = measure_consensus_rates(weights, links)
    if given:
        _require_consensus(rates, len(given))

    is_directed = not all(matrix.symmetric for matrix in weights)
    lap = (
        plan_one_way_lap(base.graph)
        if is_directed and base.graph.is_directed()
        else plan_lap(links)
    )
    group_parents = _group_parents(links)
    group = nx.empty_graph(spec.agents)
    group.add_edges_from(pair for pair in group_parents.items() if pair[1] is not None)
    degrees = agent_degrees(links)
    waits = [chance / (1 - chance) for _, _, chance in links.edges(data="failure")]
    facts = GraphFacts(
        agents=spec.agents,
        links=links.number_of_edges(),
        max_degree=int(degrees.max()),
        depth=nx.eccentricity(links, 0),
        directed=is_directed,
        varying=len(weights) > 1 or any(waits) or spec.move_links,
        hub=bool(degrees[0] == spec.agents - 1),
        laplacian=laplacian_extremes(links),
        group_laplacian=laplacian_extremes(group),
        lap_hops=len(lap),
        mean_wait=sum(waits) / max(len(waits), 1),
        **asdict(rates),
    )
    placements = _place(facts, links, weights, lap, group, heads_of(group_parents), spec)
    return Network(
        placements=_all_may_meet(placements, base, spec) if spec.move_links else placements,
        facts=facts,
        graph=links,
        names=base.names or tuple(map(str, range(spec.agents))),
        positions=base.positions,
        lap=lap,
        description=f"{base.description}, directed" if facts.directed else base.description,
    )


def _all_may_meet(
    placements: Sequence[Placement], base: AgentGraph, spec: NetworkSpec
) -> tuple[Placement, ...]:
    everyone = [Link(peer, spec.agents - 1, spec.link_failure) for peer in range(spec.agents)]
    return tuple(
        replace(place, links=(*everyone[:at], *everyone[at + 1 :]), radius=base.radius or 0.0)
        for at, place in enumerate(placements)
    )


def _base_graph(
    spec: NetworkSpec, seed: int, graph: nx.Graph | None, given: list[WeightMatrix] | None
) -> AgentGraph:
    if spec.move_links:
        if graph is not None or given:
            raise InputError("network.move_links cannot go with a graph or weights of your own.")
        base = first_graph(spec, seed)
    elif graph is not None:
        base = prepare_user_graph(graph, spec)
    elif given and spec.topology in (None, "file"):
        base = AgentGraph(support_graph(given), "links of the given weights")
    elif spec.topology == "file" or (spec.topology is None and spec.edges):
        raise InputError(
            'The topology "file" needs a graph. Set network.edges to an edge list, GraphML or GML.'
        )
    else:
        base = draw_topology(spec, seed)
    if given:
        require_weights_on_links(given, base.graph)
        require_connected(support_graph(given), "The graph of the nonzero weights", base.names)
    if base.positions is None and "distance" in (spec.failure_model, spec.link_cost):
        return replace(base, positions=random_positions(spec.agents, seed))
    return base


def _links(base: AgentGraph, spec: NetworkSpec) -> nx.Graph:
    """Links in sorted order, so that no result depends on the order in which they were listed."""
    stated: dict[tuple[int, int], list[float]] = {}
    for one, other, cost in base.graph.edges(data="cost"):
        costs = stated.setdefault((one, other) if one < other else (other, one), [])
        if cost is not None:
            costs.append(cost)
    links = nx.empty_graph(spec.agents)
    links.add_edges_from(
        (*ends, {"cost": min(stated[ends], default=1.0), "failure": spec.link_failure})
        for ends in sorted(stated)
    )
    if base.positions is None or "distance" not in (spec.failure_model, spec.link_cost):
        return links
    ones, others = edge_ends(links)
    squares = np.square(base.positions[ones] - base.positions[others]).sum(axis=1).tolist()
    reach = base.radius * base.radius if base.radius else max(squares, default=0.0)
    for (_, _, link), square in zip(links.edges(data=True), squares, strict=True):
        if spec.link_cost == "distance":
            link["cost"] = square
        if spec.failure_model == "distance" and square < reach:
            link["failure"] *= square / reach
    return links


def _weights_by_rule(rule: str, graph: nx.Graph, links: nx.Graph) -> WeightMatrix:
    if rule not in WEIGHT_RULES:
        raise InputError(
            f"network.weights is {rule!r}, which is neither a rule nor a file of matrices. "
            f"{suggest(rule, WEIGHT_RULES)}"
        )
    one_way = graph.is_directed() and graph.number_of_edges() < 2 * links.number_of_edges()
    if rule == "optimized":
        if one_way:
            raise InputError(
                'network.weights = "optimized" needs two-way links. '
                'Use "metropolis" or "uniform" on a directed graph.'
            )
        return optimized_weights(links)
    weigh = metropolis_weights if rule == "metropolis" else uniform_weights
    return weigh(graph if one_way else links)


def _require_consensus(rates: ConsensusRates, count: int) -> None:
    if rates.mean_square_sigma > 1 - 1e-13:
        subject = "The weight matrix does" if count == 1 else "The weight matrices do"
        raise InputError(
            f"{subject} not shrink the agents' disagreement: a round multiplies it by "
            f"{rates.mean_square_sigma:.4g}. Move weight to the diagonal, as (I + W)/2 does."
        )


def _group_parents(links: nx.Graph) -> dict[int, int | None]:
    followers = range(1, len(links))
    if all(links.has_edge(agent - 1, agent) for agent in followers):
        return {0: None} | {agent: agent - 1 for agent in followers}
    return nearest_neighbour_tree(
        {
            agent: {peer: link["cost"] for peer, link in peers.items()}
            for agent, peers in links.adjacency()
        }
    )


def _place(
    facts: GraphFacts,
    links: nx.Graph,
    weights: Sequence[WeightMatrix],
    lap: tuple[int, ...],
    group: nx.Graph,
    heads: set[int],
    spec: NetworkSpec,
) -> tuple[Placement, ...]:
    parents = breadth_first_parents(links)
    children: dict[int | None, list[int]] = {}
    for child, parent in parents.items():
        children.setdefault(parent, []).append(child)
    shares = [matrix.shares() for matrix in weights]
    degrees, stops = agent_degrees(links).tolist(), lap_stops(lap)
    shared_link = cache(Link)  # most agents look the same to all their neighbours
    return tuple(
        Placement(
            id=agent,
            graph=facts,
            links=tuple(
                shared_link(peer, degrees[peer], link["failure"], link["cost"])
                for peer, link in peers.items()
            ),
            weights=tuple(share[agent] for share in shares),
            parent=parents[agent],
            children=tuple(children.get(agent, ())),
            lap=tuple(stops[agent]),
            group_head=agent in heads,
            group_neighbours=tuple(sorted(group[agent])),
            move_every=spec.move_every,
        )
        for agent, peers in links.adjacency()
    )
