"""Weight matrices, held sparsely, and the rules that make them from degrees."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from agent.arrays import Matrix, Vector
from agent.comm.placement import Weights
from topologies.agent_graph import agent_degrees, edge_ends


@dataclass(frozen=True, eq=False)
class WeightMatrix:
    """W[receivers[k], senders[k]] = values[k], off the diagonal. Columns sum to one."""

    own: Vector
    receivers: Vector
    senders: Vector
    values: Vector

    @classmethod
    def one_way(cls, n: int, senders: Vector, receivers: Vector, values: Vector) -> "WeightMatrix":
        """For `n` agents, with `values` on the links from `senders` to `receivers`.

        The diagonal takes the rest of each column.
        """
        order = np.lexsort((senders, receivers))
        senders, receivers, values = senders[order], receivers[order], values[order]
        return cls(1.0 - np.bincount(senders, values, n), receivers, senders, values)

    @classmethod
    def two_way(cls, n: int, one: Vector, other: Vector, values: Vector) -> "WeightMatrix":
        """For `n` agents, with `values` in both directions between the ends `one` and `other`."""
        senders, receivers = np.concatenate([one, other]), np.concatenate([other, one])
        return cls.one_way(n, senders, receivers, np.concatenate([values, values]))

    @classmethod
    def from_dense(cls, matrix: Matrix) -> "WeightMatrix":
        """The diagonal and the nonzero entries of the square array `matrix`."""
        receivers, senders = np.nonzero(matrix)
        apart = receivers != senders
        receivers, senders = receivers[apart], senders[apart]
        return cls(matrix.diagonal().copy(), receivers, senders, matrix[receivers, senders])

    @property
    def agents(self) -> int:
        """The number of agents."""
        return len(self.own)

    @cached_property
    def symmetric(self) -> bool:
        """Whether W equals its transpose exactly."""
        by_sender = np.lexsort((self.receivers, self.senders))
        return (
            np.array_equal(self.senders[by_sender], self.receivers)
            and np.array_equal(self.receivers[by_sender], self.senders)
            and np.array_equal(self.values[by_sender], self.values)
        )

    @property
    def doubly_stochastic(self) -> bool:
        """Whether the rows sum to one too."""
        return self.symmetric or bool(np.abs(self.times(np.ones(self.agents)) - 1).max() < 1e-12)

    def times(self, x: Vector) -> Vector:
        """The product of W and `x`."""
        received = np.bincount(self.receivers, self.values * x[self.senders], self.agents)
        return np.asarray(self.own * x + received)

    def transpose_times(self, x: Vector) -> Vector:
        """The product of Wᵀ and `x`."""
        received = np.bincount(self.senders, self.values * x[self.receivers], self.agents)
        return np.asarray(self.own * x + received)

    def scaled(self, factors: Vector) -> "WeightMatrix":
        """Each link's weight times its entry of `factors`. The diagonal takes the difference."""
        return self.one_way(self.agents, self.senders, self.receivers, self.values * factors)

    def shares(self) -> list[Weights]:
        """Each agent's row and column."""
        rows = _group(self.agents, self.receivers, self.senders, self.values)
        columns = rows
        if not self.symmetric:
            columns = _group(self.agents, self.senders, self.receivers, self.values)
        return [
            Weights(own, *row, *column)
            for own, row, column in zip(self.own.tolist(), rows, columns, strict=True)
        ]


def _group(
    n: int, owners: Vector, peers: Vector, values: Vector
) -> list[tuple[tuple[int, ...], tuple[float, ...]]]:
    order = np.lexsort((peers, owners))
    bounds = np.searchsorted(owners[order], np.arange(n + 1)).tolist()
    all_peers, all_values = tuple(peers[order].tolist()), tuple(values[order].tolist())
    spans = map(slice, bounds, bounds[1:])
    return [(all_peers[span], all_values[span]) for span in spans]


def metropolis_weights(graph: nx.Graph) -> WeightMatrix:
    """Weights of 1/(1 + the larger degree of its ends) on each link of `graph`.

    On one-way links, each agent splits its estimate evenly among itself and its targets.
    """
    (one, other), degrees = edge_ends(graph), agent_degrees(graph)
    if graph.is_directed():
        return WeightMatrix.one_way(len(graph), one, other, 1 / (1 + degrees[one]))
    values = 1 / (1 + np.maximum(degrees[one], degrees[other]))
    return WeightMatrix.two_way(len(graph), one, other, values)


def uniform_weights(graph: nx.Graph) -> WeightMatrix:
    """A weight of 1/n on each link of `graph`, which has n agents."""
    one, other = edge_ends(graph)
    build = WeightMatrix.one_way if graph.is_directed() else WeightMatrix.two_way
    return build(len(graph), one, other, np.full(len(one), 1 / len(graph)))
