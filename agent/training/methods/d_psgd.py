"""Decentralized parallel SGD (Lian and others, 2017), with the update before the mixing."""

from dataclasses import dataclass

from agent.config.settings import setting
from agent.exchange import Exchange
from agent.training.method import TrainingAgent, TrainingMethod


@dataclass(frozen=True, kw_only=True)
class DPsgd(TrainingMethod):
    """Each agent takes the weighted mean of its own and its neighbours' models."""

    period: int = setting(1, about="local steps between exchanges", at_least=1)

    mixes = True
    needs_doubly_stochastic = True

    def after_update(self, agent: TrainingAgent) -> Exchange[None]:
        if agent.updates % self.period == 0:
            for block in agent.parameters:
                block.write((yield from agent.mix(block, block.borrow(), agent.safe_gamma)))
