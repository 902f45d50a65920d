"""Where to draw each agent, so that distances on the page follow hops in the network."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from agent.arrays import Matrix

# Beyond this the table of all distances is too large and slow, and the agents go on a circle.
_MOST_FITTED = 1500


def positions_of(agents: int, links: Iterable[tuple[int, int]]) -> Matrix:
    """One row an agent, within ±1, and wider than high."""
    if agents <= 2 or agents > _MOST_FITTED:
        angles = 2 * np.pi * np.arange(agents) / agents
        return np.column_stack([-np.cos(angles), np.sin(angles)]) * (agents > 1)
    points = _majorize_stress(_hops(agents, links))
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return points / np.abs(points).max()


def _hops(agents: int, links: Iterable[tuple[int, int]]) -> Matrix:
    graph = nx.empty_graph(agents)
    graph.add_edges_from(links)
    hops = np.full((agents, agents), -1.0)
    for source, lengths in nx.all_pairs_shortest_path_length(graph):
        hops[source, list(lengths)] = list(lengths.values())
    return np.where(hops < 0, hops.max() + 1, hops)


def _majorize_stress(hops: Matrix) -> Matrix:
    """networkx has such layouts too, but they need SciPy, which is optional here."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts agents that coincide
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=hops > 0)
    spread = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(150 if len(hops) <= 100 else 40):
        across, up = (np.subtract.outer(axis, axis) for axis in points.T)
        push = weights * hops / np.sqrt(across**2 + up**2 + 1e-18)
        points = spread @ (push.sum(axis=1)[:, None] * points - push @ points)
    return points - points.mean(axis=0)
