"""The state of an agent's links over time. Both ends work it out alike from the seed."""

import math

from agent import rng
from agent.comm.placement import Placement


class Links:
    """The links of the agent at `place`, in a run with that `seed`."""

    def __init__(self, place: Placement, seed: int) -> None:
        self.cost_one = not place.move_every and all(link.cost == 1 for link in place.links)
        """Every link costs 1, always."""
        self._place = place
        self._seed = seed
        self._by_peer = {link.peer: link for link in place.links}

    def is_up(self, peer: int, when: int) -> bool:
        """Whether the link to `peer` works in round or hop number `when`."""
        failure, ends = self._by_peer[peer].failure, sorted((self._place.id, peer))
        return not failure or rng.draw(self._seed, rng.LINK_FAILURE, *ends, when) >= failure

    def cost(self, peer: int, iteration: int) -> float:
        """Of a message to `peer`. A move puts every agent at a new place in the unit square."""
        every = self._place.move_every
        moves = max(iteration - 1, 0) // every if every else 0
        if not moves:
            return self._by_peer[peer].cost
        here, there = (
            [rng.draw(self._seed, rng.POSITION, agent, moves, axis) for axis in (0, 1)]
            for agent in (self._place.id, peer)
        )
        return math.dist(here, there) ** 2
