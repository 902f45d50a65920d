"""Synchronous data parallelism, as in DistributedDataParallel."""

from dataclasses import dataclass

from agent.exchange import Exchange
from agent.training.method import TrainingAgent, TrainingMethod


@dataclass(frozen=True, kw_only=True)
class AllReduce(TrainingMethod):
    """Every update uses the mean of all agents' gradients."""

    shares_optimizer = True

    def before_update(self, agent: TrainingAgent) -> Exchange[None]:
        for block in (yield from agent.gradients()):
            block.write((yield from agent.average(block, block.borrow())))

    def shared_loss(self, agent: TrainingAgent, loss: float) -> Exchange[float]:
        return (yield from agent.average_number(loss))
