"""Where to draw each agent, so that distances on the page follow hops in the network."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from agent.arrays import Matrix

# Kamada and Kawai's layout compares all pairs of agents in each step, which gets slow beyond this.
_MOST_FOR_KAMADA_KAWAI = 500
# Larger networks are drawn on a circle.
_MOST_FOR_SPRINGS = 1500


def positions_of(agents: int, links: Iterable[tuple[int, int]]) -> Matrix:
    """Return one row (x, y) for each agent, within ±1, with the longer extent horizontal.

    Args:
        agents: The number of agents.
        links: Pairs of ids. The graph need not be connected.
    """
    graph = nx.empty_graph(agents)
    if not 2 < agents <= _MOST_FOR_SPRINGS:
        return np.array(list(nx.circular_layout(graph).values()))
    graph.add_edges_from(links)
    # Without links between them, separate components would drift apart without limit.
    nx.add_path(graph, [min(component) for component in nx.connected_components(graph)])
    # The spectral layout is untangled, but puts agents with the same neighbours in one place.
    noise = np.random.default_rng(0).normal(0, 0.01, (agents, 2))
    start = {agent: point + noise[agent] for agent, point in nx.spectral_layout(graph).items()}
    if agents <= _MOST_FOR_KAMADA_KAWAI:
        layout = nx.kamada_kawai_layout(graph, pos=start)
    else:
        layout = nx.spring_layout(graph, pos=start, iterations=30, seed=0)
    points = np.array([layout[agent] for agent in range(agents)])
    principal_axes = np.linalg.svd(points, full_matrices=False)[2]
    points = points @ principal_axes.T
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return points / np.abs(points).max()
