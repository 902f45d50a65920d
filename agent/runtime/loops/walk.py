"""The loop of the walk methods.

There is one token, and agent 0 parks it while it calls a check. So at any moment at most one
message is on its way to an agent that waits for "anyone", and the run is deterministic.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from agent import rng
from agent.algorithms.base import Token, WalkMethod
from agent.arrays import Vector
from agent.comm.placement import LapStop
from agent.control import commands
from agent.control.leader import Leader
from agent.errors import BadMessage
from agent.exchange import Exchange
from agent.measurements.trace import Trace
from agent.recovery.journal import Journal
from agent.runtime.context import RunContext
from agent.transport import wire
from agent.transport.delivery import Delivery
from agent.transport.packing import unpack


class LoopHooks(Protocol):
    """What the program does round each iteration."""

    watcher: Callable[[int, Vector | None], None] | None
    trace: Trace

    def sample(self, iteration: int) -> None: ...

    def checkpoint_if_due(self, token: Token | None = None) -> None: ...


class Walker:
    def __init__(
        self,
        context: RunContext,
        delivery: Delivery,
        journal: Journal,
        leader: Leader | None,
        hooks: LoopHooks,
    ) -> None:
        self._context = context
        self._journal = journal
        self._leader = leader
        self._hooks = hooks
        self._inboxes = {peer.id: peer.direct.ready for peer in delivery.peers.values()}

    def run(self, token: Token | None) -> Exchange[None]:
        """`token` is given to the agent that starts out holding it.

        One flat loop over local names: an agent wakes with a cold cache, in which every call and
        every attribute on the way to the next hop costs several times what it would in a warm one.
        """
        context, leader, hooks, inboxes = self._context, self._leader, self._hooks, self._inboxes
        agent, state, last = context.agent, context.state, context.job.stop.max_iterations
        decide, trace, watcher = self._journal.decide, hooks.trace, hooks.watcher
        method, lap = self._method_and_lap()
        while state.ending is None:
            if token is None:
                hooks.checkpoint_if_due()
                while (sender := self._sender()) is None:
                    yield None
                message = inboxes[decide(sender)].popleft()
                if message[0] == wire.CONTROL:
                    yield from self._execute(sender, unpack(message[1]))
                    method, lap = self._method_and_lap()
                    continue
                token, iteration = agent.take_token(sender, message)
                if iteration < state.iteration:  # as when a power cut took the journal's end
                    raise BadMessage("a token came that is older than the last one")
                state.iteration = iteration
            stop = lap[state.lap_stop] if lap else None
            if stop is None or not stop.relay:
                if state.iteration >= trace.next_mark:
                    hooks.sample(state.iteration)
                iteration = state.iteration = state.iteration + 1
                agent.iteration = iteration - state.started_at
                state.method_state, token = method.visit(agent, state.method_state, token)
                if watcher:
                    watcher(iteration, method.solution(agent, state.method_state, token))
                if iteration >= last:
                    yield from self._send_to_root(method.solution(agent, state.method_state, token))
                    token = None
                    continue
                if leader and method.wants_check(
                    state.method_state, token, iteration >= state.next_check
                ):
                    yield from leader.check(
                        method.solution(agent, state.method_state, token), iteration
                    )
                    if state.ending:
                        return
                    if context.method is not method:
                        method, lap = self._method_and_lap()
                        token = method.first_token(agent)
                        continue
            if stop is None:
                holder = self._random_hop()
            else:  # a failed link only makes the token wait, which changes no iterate
                holder = stop.next_hop
                state.lap_stop = (state.lap_stop + 1) % len(lap)
            if holder != agent.id:
                agent.pass_token(holder, token, state.iteration)
                token = None
            elif not inboxes:
                hooks.checkpoint_if_due(token)

    def _method_and_lap(self) -> tuple[WalkMethod[Any], tuple[LapStop, ...]]:
        """No lap on a random walk. A check that tunes the run anew brings another method."""
        method = self._context.method
        assert isinstance(method, WalkMethod)
        return method, self._context.agent.place.lap if method.route == "cycle" else ()

    def _sender(self) -> int | None:
        if replay := self._journal.to_replay:
            return replay[0] if self._inboxes[replay[0]] else None
        for peer, ready in self._inboxes.items():
            if ready:
                return peer
        return None

    def _execute(self, sender: int, content: Any) -> Exchange[None]:
        if sender == self._context.agent.tree.parent:
            yield from commands.execute(self._context, content)
        elif isinstance(content, np.ndarray):
            yield from self._send_to_root(content)
        else:
            raise BadMessage(f"agent {sender} sent an answer that nobody had asked for")

    def _random_hop(self) -> int:
        """Neighbour j with chance 1/max(d_i, d_j), so that all agents are visited equally often."""
        agent, when = self._context.agent, self._context.state.iteration
        links = agent.place.links
        if not links:
            return agent.id
        index, luck = divmod(rng.draw(agent.seed, rng.WALK, when) * len(links), 1)
        link = links[int(index)]
        moves = luck * link.degree < len(links) and agent.link_is_up(link.peer, when)
        return link.peer if moves else agent.id

    def _send_to_root(self, x: Vector) -> Exchange[None]:
        """The budget is spent, perhaps far from agent 0: bring it the solution for a last check."""
        tree = self._context.agent.tree
        if self._leader:
            yield from self._leader.check(x, self._context.job.stop.max_iterations)
        else:
            assert tree.parent is not None
            tree.send((tree.parent,), x)
