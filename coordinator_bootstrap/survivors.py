"""The network that is left when agents are lost. Each survivor plans it alone, and all alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from agent.arrays import Matrix
from agent.comm.placement import Placement
from agent.errors import InputError
from topologies.spec import WEIGHT_RULES, NetworkSpec

if TYPE_CHECKING:
    from topologies.network import Network


def edge_table_of(network: "Network") -> Matrix:
    """The links of `network` as rows of (from, to, cost, chance of failure).

    Where all links are two-way, each has one row.
    """
    links = network.graph.edges
    arcs = list(links)
    if network.facts.directed:
        arcs = sorted(
            {(p.id, peer) for p in network.placements for w in p.weights for peer in w.targets}
        )
    rows = [(*arc, links[arc]["cost"], links[arc]["failure"]) for arc in arcs]
    return np.array(rows, float).reshape(-1, 4)


def replan(
    spec: NetworkSpec, seed: int, directed: bool, edge_table: Matrix, survivors: Sequence[int]
) -> Sequence[Placement]:
    """The survivors' placements, numbered from 0. Metropolis weights replace those from a file.

    Args:
        spec: The config's keys for the original network.
        seed: The run's seed.
        directed: Whether the links are one-way.
        edge_table: The original links, from `edge_table_of`.
        survivors: The original ids of the agents that remain.
    """
    import networkx as nx

    from topologies.network import plan_network

    number = {agent: index for index, agent in enumerate(survivors)}
    graph = nx.empty_graph(len(survivors), nx.DiGraph if directed else nx.Graph)
    failures = {}
    for one, other, cost, failure in edge_table.tolist():
        if one in number and other in number:
            graph.add_edge(number[one], number[other], cost=cost)
            failures[frozenset((number[one], number[other]))] = failure
    if directed and not nx.is_strongly_connected(graph):
        raise InputError("The one-way links that are left do not lead from each agent to all.")
    remaining = NetworkSpec(
        agents=len(survivors),
        directed=directed,
        weights=spec.weights if spec.weights in WEIGHT_RULES else "metropolis",
        link_failure=spec.link_failure,  # the worst link's, so steps are tuned on the safe side
        move_every=spec.move_every,
    )
    return [
        replace(
            place,
            links=tuple(
                replace(link, failure=failures[frozenset((place.id, link.peer))])
                for link in place.links
            ),
        )
        for place in plan_network(remaining, seed, graph).placements
    ]
