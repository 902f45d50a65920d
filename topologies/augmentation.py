"""The fewest links that connect a random graph which came out in pieces."""

import networkx as nx
import numpy as np

from agent.arrays import Matrix


def shortest_connecting_links(graph: nx.Graph, positions: Matrix) -> list[tuple[int, int]]:
    """The shortest links that connect `graph`, whose agents stand at `positions`.

    They are a minimum spanning tree over its components, found by Prim's algorithm.
    """
    points = positions[:, 0] + 1j * positions[:, 1]
    outside = np.ones(len(graph), dtype=bool)
    distance = np.full(len(graph), np.inf)
    nearest_inside = np.zeros(len(graph), dtype=np.intp)
    new_links: list[tuple[int, int]] = []
    entry = 0
    while True:
        component = sorted(nx.node_connected_component(graph, entry))
        outside[component] = False
        rest = np.flatnonzero(outside)
        if not rest.size:
            return new_links
        rest_points = points[rest]
        for agent in component:
            lengths = np.abs(rest_points - points[agent])
            closer = lengths < distance[rest]
            distance[rest[closer]] = lengths[closer]
            nearest_inside[rest[closer]] = agent
        entry = int(rest[distance[rest].argmin()])
        new_links.append((int(nearest_inside[entry]), entry))


def strongly_connecting_links(graph: nx.DiGraph) -> list[tuple[int, int]]:
    """The fewest links that make `graph` strongly connected, by Eswaran and Tarjan's method.

    Sources are paired with sinks that they reach, and the pairs are strung into a cycle. Every
    other source then reaches that cycle, and every other sink is reached from it.
    """
    parts = nx.condensation(graph)
    if len(parts) == 1:
        return []
    sources = [part for part in parts if not parts.pred[part]]
    sinks = [part for part in parts if not parts.succ[part]]
    seen: set[int] = set()
    sink_of = {}
    for source in sources:
        stack = [source]
        while stack:
            part = stack.pop()
            if part in seen:
                continue
            seen.add(part)
            if not parts.succ[part]:
                sink_of[source] = part
                break
            stack.extend(parts.succ[part])

    paired = list(sink_of)
    new_links = [(sink_of[paired[index - 1]], source) for index, source in enumerate(paired)]
    spare_sources = [source for source in sources if source not in sink_of]
    spare_sinks = sorted(set(sinks) - set(sink_of.values()))
    new_links += zip(spare_sinks, spare_sources, strict=False)
    new_links += [(sink, paired[0]) for sink in spare_sinks[len(spare_sources) :]]
    new_links += [(sink_of[paired[0]], source) for source in spare_sources[len(spare_sinks) :]]
    members = parts.nodes(data="members")
    return [(min(members[sender]), min(members[receiver])) for sender, receiver in new_links]
