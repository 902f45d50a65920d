"""A graph on the agents, as drawn or as given, before it has weights."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from agent.arrays import Matrix, Vector


@dataclass(frozen=True)
class AgentGraph:
    """Who is linked to whom, before the links get weights and chances of failure."""

    graph: nx.Graph
    """On 0..n-1, without self-loops. In a DiGraph, i → j means that i sends to j."""
    description: str
    positions: Matrix | None = None
    radius: float | None = None
    """The reach that links' lengths are measured against."""
    names: tuple[str, ...] | None = None


def edge_ends(graph: nx.Graph) -> tuple[Vector, Vector]:
    """The first and the second end of every edge of `graph`, in the order of its edges."""
    ends = np.fromiter((end for edge in graph.edges for end in edge), dtype=np.intp)
    return ends[0::2].copy(), ends[1::2].copy()


def agent_degrees(graph: nx.Graph) -> Vector:
    """How many agents each agent of `graph` sends to."""
    return np.array([len(graph[agent]) for agent in range(len(graph))])


def breadth_first_parents(graph: nx.Graph) -> dict[int, int | None]:
    """Each agent's parent on a shortest path to agent 0 in `graph`. Parents come first."""
    return {0: None} | {child: parent for parent, child in nx.bfs_edges(graph, 0)}


def is_connected(graph: nx.Graph) -> bool:
    """Whether a message can get from every agent of `graph` to every other."""
    return bool(nx.is_strongly_connected(graph) if graph.is_directed() else nx.is_connected(graph))


def network_rng(seed: int) -> np.random.Generator:
    """A generator from `seed`, independent of those that it gives the data and the methods."""
    return np.random.default_rng([seed % 2**64, int.from_bytes(b"net")])


def random_positions(agents: int, seed: int) -> Matrix:
    """A point in the unit square for each of `agents`, drawn from `seed`."""
    return network_rng(seed).spawn(1)[0].random((agents, 2))
