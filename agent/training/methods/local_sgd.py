"""Local SGD (Stich, 2019), which is federated averaging without a server."""

from dataclasses import dataclass

from agent.config.settings import setting
from agent.training.method import Block, Tensor, TrainingAgent
from agent.training.methods._outer import OuterStepMethod


@dataclass(frozen=True, kw_only=True)
class LocalSgd(OuterStepMethod):
    """All agents average their models after each period."""

    period: int = setting(10, about="local steps between exchanges", at_least=1)

    def outer_step(self, agent: TrainingAgent, block: Block, descent: Tensor) -> Tensor:
        return descent
