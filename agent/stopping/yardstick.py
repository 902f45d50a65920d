"""Turns the agents' pooled answer into the figures that `converged` is judged by.

Both figures are taken in the data's units, which is what gets reported, and in internal units.
Both forms must pass: on unscaled data the first alone would let small columns stay far off.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.fit import Fit
from agent.stopping import curvature

# A start that is already optimal, or a solution at zero, leaves nothing to be relative to. The
# yardsticks are then this share of the agents' own gradients, and of a step along them.
_FLOOR = 1e-6
_TINY = 1e-300
_LEAST_WEIGHTS_SHARE = 0.01


class Assessment(NamedTuple):
    """What some agents found at a point. The distances pool by max, and the rest by sum."""

    gradient: Vector
    value: float
    mistakes: int
    own_gradients: float
    """Their norms. Only at the start."""
    distance: float
    """Of an estimate from the point, in internal units."""
    distance_in_data: float
    survey: curvature.Survey | None


class Reading(NamedTuple):
    x: Vector
    gradient: Vector
    """Of the smooth part of F."""
    objective: float
    gradient_norm: float
    disagreement: float
    internal_gradient_norm: float
    error: float
    """The worst of both figures in both units."""
    separates: bool
    sparse_x: Vector | None
    """x with exact zeros where l1 wants them, if it lacks some: a mean of estimates may."""


@dataclass(frozen=True)
class Yardstick:
    gradient: float
    gradient_in_data: float
    least_size: float
    least_size_in_data: float
    l1_step: float
    weights_gradient: float
    """A target far from zero makes the first gradient nearly all the intercept's. Relative to that
    alone, the weights could stay far off."""

    @classmethod
    def at_start(cls, fit: Fit, found: Assessment, smoothness: float) -> "Yardstick":
        design, gradient, own_gradients = fit.design, found.gradient, found.own_gradients
        unit = np.ones_like(gradient) / gradient.size**0.5
        step = 1 / (fit.agent.graph.agents * smoothness)
        floor = _FLOOR * own_gradients or 1.0
        if _norm(gradient) < floor:
            gradient = floor * unit
        size = floor * step
        of_weights = gradient[design.penalty_weights(gradient.size, 0) > 0]
        return cls(
            _norm(gradient) or _TINY,
            _norm(design.gradient_to_data(gradient)) or _TINY,
            size or _TINY,
            size * _norm(design.to_data(unit)) or _TINY,
            step,
            max(_norm(of_weights), _LEAST_WEIGHTS_SHARE * _norm(gradient), _TINY),
        )

    def read(self, fit: Fit, x: Vector, found: Assessment) -> Reading:
        design, objective, agents = fit.design, fit.agent.objective, fit.agent.graph.agents
        slope = gradient = found.gradient
        value, sparse_x = found.value, None
        if objective.l1 is not None:
            value += agents * float(objective.l1 @ np.abs(x))
            # The proximal gradient, (x − prox(x − step·∇))/step: zero only at the optimum.
            limit = agents * objective.l1
            pull = x / self.l1_step - gradient
            slope = gradient + np.clip(pull, -limit, limit)
            if (dust := (np.abs(pull) < limit) & (x != 0)).any():
                sparse_x = np.where(dust, 0.0, x)
        figures = (
            _norm(design.gradient_to_data(slope)) / self.gradient_in_data,
            found.distance_in_data / max(_norm(design.to_data(x)), self.least_size_in_data),
            _norm(slope) / self.gradient,
            found.distance / max(_norm(x), self.least_size),
            _norm(slope) / self.weights_gradient,
        )
        # np.max, unlike max, never hides a NaN.
        error = float(np.max(figures))
        return Reading(x, gradient, value, *figures[:3], error, not found.mistakes, sparse_x)


def _norm(vector: Vector) -> float:
    return float(np.linalg.norm(vector))
