"""The loop of the methods in which all agents take every iteration together."""

import numpy as np

from agent.algorithms.base import RoundMethod
from agent.control import commands
from agent.exchange import Exchange
from agent.runtime.loops._base import Loop


class RoundsLoop(Loop):
    """Iterates up to the next check, at which the mean of the agents' estimates is assessed."""

    def run(self, is_new: bool) -> Exchange[None]:
        context, hooks = self.context, self.hooks
        agent, state = context.agent, context.state
        while state.ending is None and isinstance(method := context.method, RoundMethod):
            while state.iteration < state.next_check:
                hooks.checkpoint_if_due()
                if state.iteration >= hooks.trace.next_mark:
                    hooks.sample(state.iteration)
                context.messenger.iteration += 1
                state.method_state = yield from method.iterate(agent, state.method_state)
                state.iteration += 1
                if hooks.watcher:
                    hooks.watcher(state.iteration, context.estimate())
            x = context.estimate()
            own = np.zeros_like(agent.origin) if x is None else x
            sums = yield from agent.tree.total({"estimate": own, "count": int(x is not None)})
            if self.leader:
                yield from self.leader.check(sums["estimate"] / sums["count"], state.iteration)
            else:
                yield from commands.follow(context)
