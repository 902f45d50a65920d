from dataclasses import dataclass

from agent.algorithms.gossip._nesterov import NesterovMethod, State, with_momentum
from agent.algorithms.gossip._rounds import rounds_to_shrink
from agent.comm.agent import Agent
from agent.exchange import Exchange


@dataclass(frozen=True)
class ModifiedNesterovConsensus(NesterovMethod):
    """D-NC made stable under link failures (Jakovetić, Xavier and Moura, 2014).

    X⁺ = M(Y − αG(Y)) and Y⁺ = X⁺ + b(X⁺ − MX), with b = (k − 1)/(k + 2). M is
    ⌈(3 ln k + ln n)/−ln σ⌉ rounds of W, for the mean-square σ. A fixed graph needs no ln n.
    """

    def iterate(self, agent: Agent, state: State) -> Exchange[State]:
        k, graph = agent.iteration, agent.graph
        factor = k**3 * (graph.agents if graph.varying else 1)
        x, previous = state.y - self.step * agent.objective.gradient(state.y), state.x
        for _ in range(rounds_to_shrink(factor, graph.mean_square_sigma)):
            x, previous = yield from agent.mix(x, previous)
        return State(x, with_momentum(x, previous, k))
