"""Agents that move, and have links to whoever is within the radius. All work it out from the seed.

A move puts every agent at a new place in the unit square. The places are drawn again until the
links connect everyone.
"""

from collections import deque
from functools import cached_property, lru_cache

import numpy as np

from agent import rng
from agent.errors import RunError

_MOST_DRAWS = 2000


class Snapshot:
    """The network between two moves.

    Args:
        seed: The run's.
        agents: How many there are.
        radius: The longest link.
        moves: How many there have been.
        draw: How often the places of this move have been drawn before.
    """

    def __init__(self, seed: int, agents: int, radius: float, moves: int, draw: int) -> None:
        self.positions = np.array(
            [
                [rng.draw(seed, rng.POSITION, agent, moves, 2 * draw + axis) for axis in (0, 1)]
                for agent in range(agents)
            ]
        )
        self.squares = np.square(self.positions[:, None] - self.positions).sum(axis=2)
        """The squared distance between each two agents."""
        near = (self.squares <= radius**2) & ~np.eye(agents, dtype=bool)
        self.neighbours = [tuple(np.flatnonzero(row).tolist()) for row in near]
        self._trees: dict[int, dict[int, int]] = {}

    @cached_property
    def is_connected(self) -> bool:
        """Whether a path leads from each agent to all others."""
        return len(self._tree(0)) == len(self.neighbours)

    def path(self, sender: int, receiver: int) -> tuple[int, ...]:
        """The agents on a way with the fewest hops, from `sender` to `receiver`."""
        tree, path = self._tree(sender), [receiver]
        while path[-1] != sender:
            path.append(tree[path[-1]])
        return tuple(reversed(path))

    def _tree(self, root: int) -> dict[int, int]:
        if root not in self._trees:
            parents, queue = {root: root}, deque([root])
            while queue:
                agent = queue.popleft()
                new = [peer for peer in self.neighbours[agent] if peer not in parents]
                parents.update(dict.fromkeys(new, agent))
                queue.extend(new)
            self._trees[root] = parents
        return self._trees[root]


@lru_cache(maxsize=16)
def snapshot(seed: int, agents: int, radius: float, moves: int) -> Snapshot:
    """The connected network of so many `agents` after that many `moves`, by `seed` and `radius`."""
    for draw in range(_MOST_DRAWS):
        if (found := Snapshot(seed, agents, radius, moves, draw)).is_connected:
            return found
    raise RunError("No places were found that connect the agents. Raise network.radius.")
