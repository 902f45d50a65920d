"""Incremental SGD, in which the model is the token of a walk."""

from dataclasses import dataclass

from agent.config.settings import setting
from agent.exchange import Exchange
from agent.training.method import TrainingAgent, TrainingMethod


@dataclass(frozen=True, kw_only=True)
class WalkSgd(TrainingMethod):
    """One model visits the agents in turn, and each trains it for a period."""

    period: int = setting(10, about="local steps at each visit", at_least=1)

    takes_compression = False

    def before_step(self, agent: TrainingAgent, step: int) -> Exchange[None]:
        if not agent.state.get("steps_left"):
            yield from agent.take_model()
            agent.state["steps_left"] = self.period

    def after_step(self, agent: TrainingAgent, step: int, is_last: bool) -> Exchange[None]:
        agent.state["steps_left"] -= 1
        if is_last or not agent.state["steps_left"]:
            yield from agent.pass_model()

    def finish(self, agent: TrainingAgent) -> Exchange[None]:
        yield from agent.copy_first_model()
