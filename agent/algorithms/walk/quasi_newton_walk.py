from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.algorithms.base import Facts, Settings, Token
from agent.algorithms.walk._laps import LapMethod
from agent.arrays import Vector
from agent.comm.agent import Agent
from agent.config.settings import setting

_MOST_REMEMBERED_NUMBERS = 4_000_000

Pairs = tuple[tuple[Vector, Vector, float], ...]
"""Oldest first: a step, the change in ∇F that it made, and their inner product."""


@dataclass(frozen=True)
class QuasiNewtonWalk(LapMethod):
    """L-BFGS on a token that adds up gradients over a lap. Agent 0 holds the memory.

    A hop carries two vectors of 16-bit floats, so it suits many unknowns and sparse data.
    """

    memory: int = setting(about="the steps that agent 0 remembers", above=0)

    supports_l1 = True

    @classmethod
    def tune(cls, facts: Facts, given: Settings) -> Settings:
        return {"memory": min(max(_MOST_REMEMBERED_NUMBERS // (2 * facts.dimension), 5), 100)}

    def learn(
        self, agent: Agent, model: Pairs | None, step: Vector, change: Vector, gathered: Token
    ) -> Pairs:
        if model is None or not step.any():
            return ()
        bend = float(step @ change)
        if not bend > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
            return model[1:]  # no use to BFGS, and a sign that the memory is out of date
        return (*model, (step, change, bend))[-self.memory :]

    def is_delicate(self, agent: Agent, model: Pairs) -> bool:
        # A quadratic takes one lap an unknown, but only while the steps stay conjugate.
        return agent.objective.quadratic and agent.origin.size <= min(self.memory, 32)

    def descend(self, agent: Agent, model: Pairs, x: Vector, gradient: Vector) -> Vector:
        if model:
            _, change, bend = model[-1]
            usual = float(change @ change) / bend
        else:  # nothing gives a scale yet, so the search along the line must find it
            usual = float(np.linalg.norm(gradient) / (1 + np.linalg.norm(x))) or 1.0
        if (share := agent.objective.regularizer) is None:
            return _two_loops(model, usual, -gradient)
        times, largest = _curvature(model, usual, x.size)
        return share.scaled(agent.graph.agents).rough_newton_step(times, largest, gradient, x)


def _two_loops(pairs: Pairs, usual: float, vector: Vector) -> Vector:
    """`vector` divided by the curvature, which is `usual` where the pairs say nothing."""
    shares = []
    for step, change, bend in reversed(pairs):
        shares.append(step @ vector / bend)
        vector = vector - shares[-1] * change
    vector = vector / usual
    for step, change, bend in pairs:
        vector += (shares.pop() - change @ vector / bend) * step
    return vector


def _curvature(pairs: Pairs, usual: float, size: int) -> tuple[Callable[[Vector], Vector], float]:
    """What multiplies by that curvature, and its largest eigenvalue."""
    # Each pair adds one outer product and takes another away.
    rows, signs = np.zeros((2 * len(pairs), size)), np.tile([1.0, -1.0], len(pairs))

    def times(vector: Vector) -> Vector:
        return usual * vector + (signs * (rows @ vector)) @ rows

    for index, (step, change, bend) in enumerate(pairs):
        foreseen = times(step)
        if (expected := step @ foreseen) > 0:
            rows[2 * index : 2 * index + 2] = change / bend**0.5, foreseen / expected**0.5
    added = np.linalg.eigvals(signs[:, None] * (rows @ rows.T)).real
    return times, usual + float(added.max(initial=0.0))
