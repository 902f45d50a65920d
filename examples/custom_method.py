"""A method of your own. Run it with: decagent run examples/custom_method.toml"""

from dataclasses import dataclass
from typing import NamedTuple

from decagent import Agent, Exchange, Facts, GossipMethod, Needs, Settings, Vector, setting


class State(NamedTuple):
    x: Vector
    adapted: Vector


@dataclass(frozen=True)
class ExactDiffusion(GossipMethod[State]):
    """Adapt along the own gradient, correct by the last adaptation, combine with the neighbours."""

    step: float = setting(about="the length of a gradient step", above=0)

    needs = Needs(fixed_graph=True)

    @classmethod
    def tune(cls, facts: Facts, given: Settings) -> Settings:
        return {"step": 1 / facts.smoothness}

    def start(self, agent: Agent) -> State:
        return State(x=agent.origin, adapted=agent.origin)

    def iterate(self, agent: Agent, state: State) -> Exchange[State]:
        adapted = state.x - self.step * agent.objective.gradient(state.x)
        corrected = adapted + state.x - state.adapted
        mixed = yield from agent.mix(corrected)
        return State(x=(corrected + mixed) / 2, adapted=adapted)
