"""The local problem with the regularizer: min f(y) + r(y) + (weight/2)‖y‖² − ⟨linear, y⟩."""

import numpy as np

from agent.arrays import Vector
from agent.linalg import norm
from agent.objectives.local.solver import Smooth
from agent.objectives.regularizers import Regularizer

_LARGEST_MATRIX = 200
_ACCURACY = 1e-13
_MOST_STEPS = 100
_POWER_STEPS = 20


def minimize(
    smooth: Smooth, regularizer: Regularizer, linear: Vector, weight: float, start: Vector
) -> Vector:
    """By proximal Newton steps from `start`, each cut back until it lowers the cost."""

    def terms(point: Vector) -> tuple[float, ...]:
        quadratic = weight * norm(point) ** 2 / 2
        return smooth.value(point), regularizer.value(point), quadratic, -float(linear @ point)

    y, last_size = regularizer.project(start), np.inf
    for _ in range(_MOST_STEPS):
        step = _step(smooth, regularizer, smooth.gradient(y) + weight * y - linear, weight, y)
        size, scale = norm(step), norm(y)
        if not size > _ACCURACY * scale or last_size / 2 < size < 1e-9 * scale:
            return regularizer.project(y + step)
        here, last_size = terms(y), size
        ceiling = sum(here) + 1e-12 * sum(map(abs, here))  # with room for rounding
        while (
            norm(step) > 1e-12 * size and not sum(terms(regularizer.project(y + step))) <= ceiling
        ):
            step = step / 2
        y = regularizer.project(y + step)
    return y


def _step(
    smooth: Smooth, regularizer: Regularizer, gradient: Vector, weight: float, y: Vector
) -> Vector:
    if y.size <= _LARGEST_MATRIX:
        return regularizer.newton_step(smooth.hessian(y) + weight * np.eye(y.size), gradient, y)
    product = smooth.hessian_operator(y)

    def times(direction: Vector) -> Vector:
        smooth.gradient_evaluations += 1
        return product(direction) + weight * direction

    probe = np.random.default_rng(0).normal(size=y.size)
    for _ in range(_POWER_STEPS):
        probe = times(probe / (norm(probe) or 1.0))
    return regularizer.rough_newton_step(times, 1.2 * norm(probe) or 1.0, gradient, y)
