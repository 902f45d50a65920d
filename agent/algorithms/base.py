"""What a method is: frozen settings, explicit state, and steps from one agent's view.

A method's dataclass fields are its settings. One without a default is "auto" unless the user sets
it, and `tune` must then supply it. State must be made of arrays, numbers, tuples, dicts and
dataclasses, so that it can be saved. Steps never write into the arrays that they are given.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeVar

from agent.arrays import Vector
from agent.comm.agent import Agent
from agent.comm.placement import GraphFacts, Placement
from agent.exchange import Exchange

State = TypeVar("State")
Settings = Mapping[str, Any]
Token = tuple[Any, ...]
Walk = Literal["random", "cycle"]


@dataclass(frozen=True)
class Needs:
    fixed_graph: bool = False
    """No link fails, and the weights never change."""
    undirected: bool = True
    doubly_stochastic: bool = True
    """Only of methods that accept one-way links."""
    hub: bool = False
    """Agent 0 neighbours everyone."""
    strong_convexity: bool = False
    """Of every agent's own objective."""
    proximal_step: bool = False
    """Each step solves a local problem, which takes a convex loss to be sure of."""
    objective: str | None = None
    """The only objective that the method solves."""


@dataclass(frozen=True)
class Facts:
    """What the agents have measured together, near the current solution, in internal units."""

    graph: GraphFacts
    dimension: int
    quadratic: bool
    smoothness: float
    """L: the largest eigenvalue of any agent's Hessian."""
    convexity: float
    """μ: the smallest eigenvalue of any agent's Hessian."""
    typical_smoothness: float
    """The mean of the agents' largest eigenvalues."""
    highest: float
    """The largest eigenvalue of the agents' mean Hessian."""
    lowest: float
    """Its smallest positive one."""
    mean_curvature: float
    """Its mean eigenvalue."""
    caution: float = 1.0
    """Doubles each time the run backs off. The curvatures above already include it."""
    exposed_smoothness: float | None = None
    """The largest L_i/(1 + λ_i)², where λ_i is a low one of the eigenvalues of W that a change at
    agent i excites. It tells a stiff hub, which is felt everywhere, from a stiff leaf."""


class Method(ABC, Generic[State]):
    needs: ClassVar[Needs] = Needs()
    supports_l1: ClassVar[bool] = False
    exact: ClassVar[bool] = True
    """It reaches the optimum at a steady rate, so a stall means that its settings are too bold."""
    uses_facts: ClassVar[bool] = True
    """False spares the agents summing their Hessians."""
    steers_itself: ClassVar[bool] = False
    """It finds its own steps and knows when it is done, so it needs no curvature and few checks."""
    starts_apart: ClassVar[bool] = False
    """Agents may start from different points, where the loss suggests one to each."""

    @classmethod
    def tune(cls, facts: Facts, given: Settings) -> Settings:
        """The "auto" settings. The default is a step that is safe for most gossip methods."""
        return {"step": (1 - facts.graph.mean_square_sigma) ** 0.5 / (2 * facts.smoothness)}

    @abstractmethod
    def start(self, agent: Agent) -> State:
        """The state at `agent.origin`."""

    def estimate(self, state: State) -> Vector | None:
        """This agent's idea of the solution. None if it keeps none, and takes the agreed one."""
        return state.x  # type: ignore[attr-defined]

    def last_tried(self, state: State) -> Vector | None:
        """What the trace shows of an agent that keeps no estimate."""
        return None

    def audience(self, place: Placement) -> tuple[int, ...]:
        """Who hears what this agent publishes."""
        return ()

    def partners(self, place: Placement) -> tuple[int, ...]:
        """The neighbours that the method sends to. Their links are the ones timed."""
        return self.audience(place) or place.neighbours


class RoundMethod(Method[State]):
    """All agents take every iteration together."""

    @abstractmethod
    def iterate(self, agent: Agent, state: State) -> Exchange[State]: ...


class GossipMethod(RoundMethod[State]):
    starts_apart = True

    def audience(self, place: Placement) -> tuple[int, ...]:
        return () if place.graph.varying else place.weights[0].targets


class WalkMethod(Method[State]):
    """Only the token's holder works. Subclasses have a `walk` setting, or else take the cycle."""

    @property
    def route(self) -> Walk:
        return getattr(self, "walk", "cycle")

    def first_token(self, agent: Agent) -> Token:
        return (agent.origin,)

    @abstractmethod
    def visit(self, agent: Agent, state: State, token: Token) -> tuple[State, Token]: ...

    def solution(self, agent: Agent, state: State, token: Token) -> Vector:
        """As the holder sees it, just after its visit."""
        return token[0]

    def is_ready(self, state: State) -> bool:
        """Asked of agent 0: whether the method holds its solution to be good enough."""
        return False

    def wants_check(self, state: State, token: Token, scheduled: bool) -> bool:
        """Asked of agent 0 after each visit. A method that knows when it is done can say so."""
        return scheduled or self.is_ready(state)

    def partners(self, place: Placement) -> tuple[int, ...]:
        if self.route == "random":
            return place.neighbours
        return tuple(sorted({stop.next_hop for stop in place.lap} - {place.id}))
