"""Methods that step alone for a period, and then apply the mean change to a common model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from agent.exchange import Exchange
from agent.training.method import Block, Tensor, TrainingAgent, TrainingMethod


@dataclass(frozen=True, kw_only=True)
class OuterStepMethod(TrainingMethod, ABC):
    """The change travels in place of the model, because it survives compression far better."""

    period: int

    @abstractmethod
    def outer_step(self, agent: TrainingAgent, block: Block, descent: Tensor) -> Tensor:
        """What to subtract from the common model, given the agents' mean `descent` from it."""

    def start(self, agent: TrainingAgent) -> None:
        agent.state["common"] = {block.key: block.read() for block in agent.parameters}

    def after_update(self, agent: TrainingAgent) -> Exchange[None]:
        if agent.updates % self.period == 0:
            yield from self._synchronize(agent)

    def finish(self, agent: TrainingAgent) -> Exchange[None]:
        if agent.updates % self.period:
            yield from self._synchronize(agent)

    def _synchronize(self, agent: TrainingAgent) -> Exchange[None]:
        for block in agent.parameters:
            common = agent.state["common"][block.key]
            descent = yield from agent.average(block, common - block.read())
            block.write(common.sub_(self.outer_step(agent, block, descent)))
