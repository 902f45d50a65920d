"""DiLoCo (Douillard and others, 2023)."""

from dataclasses import dataclass

from agent.config.settings import setting
from agent.training.method import Block, Tensor, TrainingAgent
from agent.training.methods._outer import OuterStepMethod


@dataclass(frozen=True, kw_only=True)
class Diloco(OuterStepMethod):
    """The mean change over a long period is the gradient of an outer Nesterov step."""

    period: int = setting(50, about="local steps between exchanges", at_least=1)
    outer_rate: float = setting(0.7, about="the outer step's learning rate", above=0)
    outer_momentum: float = setting(0.9, about="and its momentum", at_least=0, below=1)

    def outer_step(self, agent: TrainingAgent, block: Block, descent: Tensor) -> Tensor:
        velocities = agent.state.setdefault("velocity", {})
        if block.key not in velocities:
            velocities[block.key] = descent.new_zeros(descent.shape)
        for own, moved in zip(*map(block.split, (velocities[block.key], descent)), strict=True):
            if not moved.any():  # frozen: an optimizer too would leave it alone
                own.zero_()
        velocity = velocities[block.key].mul_(self.outer_momentum).add_(descent)
        return descent.add_(velocity, alpha=self.outer_momentum).mul_(self.outer_rate)
