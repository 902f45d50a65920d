"""The loop of the walk methods.

There is one token, and agent 0 parks it while it calls a check. So at any moment at most one
message is on its way to an agent that waits for "anyone", and the run is deterministic.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from agent import chance
from agent.algorithms.base import Token, WalkMethod
from agent.arrays import Vector
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.fit import Fit
from agent.measurements.trace import Trace
from agent.placement import LapStop
from agent.recovery.journal import Journal
from agent.stopping import orders
from agent.stopping.leader import Leader
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.packing import unpack


class Upkeep(Protocol):
    """What the program does round each iteration."""

    watcher: Callable[[int, Vector | None], None] | None
    trace: Trace

    def sample(self, iteration: int) -> None: ...

    def checkpoint_if_due(self, token: Token | None = None) -> None: ...


class Walker:
    def __init__(
        self, fit: Fit, delivery: Delivery, journal: Journal, leader: Leader | None, upkeep: Upkeep
    ) -> None:
        self._fit = fit
        self._journal = journal
        self._leader = leader
        self._upkeep = upkeep
        self._inboxes = {peer.id: peer.direct.ready for peer in delivery.peers.values()}

    def run(self, token: Token | None) -> Exchange[None]:
        """`token` is given to the agent that starts out holding it.

        One flat loop over local names: an agent wakes with a cold cache, in which every call and
        every attribute on the way to the next hop costs several times what it would in a warm one.
        """
        fit, leader, upkeep, inboxes = self._fit, self._leader, self._upkeep, self._inboxes
        agent, course, last = fit.agent, fit.course, fit.job.stop.max_iterations
        decide, trace, watcher = self._journal.decide, upkeep.trace, upkeep.watcher
        method, lap = self._method_and_lap()
        while course.ending is None:
            if token is None:
                upkeep.checkpoint_if_due()
                while (sender := self._sender()) is None:
                    yield None
                message = inboxes[decide(sender)].popleft()
                if message[0] == wire.CONTROL:
                    yield from self._obey(sender, unpack(message[1]))
                    method, lap = self._method_and_lap()
                    continue
                token, iteration = agent.take_token(sender, message)
                if iteration < course.iteration:  # as when a power cut took the journal's end
                    raise BadMessage("a token came that is older than the last one")
                course.iteration = iteration
            stop = lap[course.lap_stop] if lap else None
            if stop is None or not stop.relay:
                if course.iteration >= trace.next_mark:
                    upkeep.sample(course.iteration)
                iteration = course.iteration = course.iteration + 1
                agent.iteration = iteration - course.started_at
                course.state, token = method.visit(agent, course.state, token)
                if watcher:
                    watcher(iteration, method.solution(agent, course.state, token))
                if iteration >= last:
                    yield from self._hand_in(method.solution(agent, course.state, token))
                    token = None
                    continue
                if leader and method.wants_check(
                    course.state, token, iteration >= course.next_check
                ):
                    yield from leader.check(method.solution(agent, course.state, token), iteration)
                    if course.ending:
                        return
                    if fit.method is not method:
                        method, lap = self._method_and_lap()
                        token = method.first_token(agent)
                        continue
            if stop is None:
                holder = self._random_hop()
            else:  # a failed link only makes the token wait, which changes no iterate
                holder = stop.next_hop
                course.lap_stop = (course.lap_stop + 1) % len(lap)
            if holder != agent.id:
                agent.pass_token(holder, token, course.iteration)
                token = None
            elif not inboxes:
                upkeep.checkpoint_if_due(token)

    def _method_and_lap(self) -> tuple[WalkMethod[Any], tuple[LapStop, ...]]:
        """No lap on a random walk. A check that tunes the run anew brings another method."""
        method = self._fit.method
        assert isinstance(method, WalkMethod)
        return method, self._fit.agent.place.lap if method.route == "cycle" else ()

    def _sender(self) -> int | None:
        if replay := self._journal.to_replay:
            return replay[0] if self._inboxes[replay[0]] else None
        for peer, ready in self._inboxes.items():
            if ready:
                return peer
        return None

    def _obey(self, sender: int, content: Any) -> Exchange[None]:
        if sender == self._fit.agent.tree.parent:
            yield from orders.obey(self._fit, content)
        elif isinstance(content, np.ndarray):
            yield from self._hand_in(content)
        else:
            raise BadMessage(f"agent {sender} sent an answer that nobody had asked for")

    def _random_hop(self) -> int:
        """Neighbour j with chance 1/max(d_i, d_j), so that all agents are visited equally often."""
        agent, when = self._fit.agent, self._fit.course.iteration
        links = agent.place.links
        if not links:
            return agent.id
        index, luck = divmod(chance.draw(agent.seed, chance.WALK, when) * len(links), 1)
        link = links[int(index)]
        moves = luck * link.degree < len(links) and agent.link_is_up(link.peer, when)
        return link.peer if moves else agent.id

    def _hand_in(self, x: Vector) -> Exchange[None]:
        """The budget is spent, perhaps far from agent 0: bring it the solution for a last check."""
        tree = self._fit.agent.tree
        if self._leader:
            yield from self._leader.check(x, self._fit.job.stop.max_iterations)
        else:
            assert tree.parent is not None
            tree.send((tree.parent,), x)
