"""Stochastic gradient push (Assran and others, 2019), for directed graphs."""

from dataclasses import dataclass

from agent.config.settings import setting
from agent.exchange import Exchange
from agent.training.method import Block, Tensor, TrainingAgent, TrainingMethod


@dataclass(frozen=True, kw_only=True)
class Sgp(TrainingMethod):
    """Push-sum mixes a numerator and a weight. The model holds their ratio."""

    period: int = setting(1, about="local steps between exchanges", at_least=1)

    mixes = True

    def start(self, agent: TrainingAgent) -> None:
        agent.state["weight"] = 1.0
        agent.state["ratio"] = {block.key: block.read() for block in agent.parameters}

    def after_update(self, agent: TrainingAgent) -> Exchange[None]:
        if agent.updates % self.period:
            return
        weight = yield from agent.mix_number(agent.state["weight"], agent.safe_gamma)
        for block in agent.parameters:
            mixed = yield from agent.mix(block, _numerator(agent, block), agent.safe_gamma)
            block.write(mixed.div_(weight))
            agent.state["ratio"][block.key] = block.read()
        agent.state["weight"] = weight

    def finish(self, agent: TrainingAgent) -> Exchange[None]:
        # The weights have a mean of one, so the numerators' mean is the common model.
        for block in agent.parameters:
            block.write(_numerator(agent, block))
        yield from ()


def _numerator(agent: TrainingAgent, block: Block) -> Tensor:
    """The weight times the last ratio, plus what the optimizer has changed since."""
    return block.read().add_(agent.state["ratio"][block.key], alpha=agent.state["weight"] - 1)
