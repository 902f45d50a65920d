"""The Newton step under l1, which agent 0 works out alone."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Matrix, Vector

_MOST_PRODUCTS = 200


def lasso_step(curvature: Matrix, gradient: Vector, x: Vector, l1: Vector) -> Vector:
    """The s that minimizes ⟨gradient, s⟩ + ½⟨s, curvature·s⟩ + ⟨l1, |x + s|⟩, by active sets.

    With the signs fixed this is a quadratic. Go towards its minimum until a coefficient reaches
    zero; once there, free the zero that pulls hardest. Each move lowers the cost.
    """
    scale = np.sqrt(np.where(np.diag(curvature) > 0, np.diag(curvature), 1.0))
    balanced = curvature / np.outer(scale, scale) + 1e-12 * np.eye(x.size)
    point, signs = x.copy(), np.sign(x)
    for _ in range(20 * x.size):
        free = np.flatnonzero((signs != 0) | (l1 == 0))
        pull = (gradient + curvature @ (point - x) + l1 * signs) / scale
        move = -np.linalg.solve(balanced[np.ix_(free, free)], pull[free]) / scale[free]
        shrinking = (move * signs[free] < 0) & (l1[free] > 0)
        room = np.divide(-point[free], move, out=np.full(free.size, np.inf), where=shrinking)
        point[free] += room.min(initial=1.0) * move
        if room.min(initial=1.0) < 1:
            blocked = free[room.argmin()]
            point[blocked] = signs[blocked] = 0.0
            continue
        slope = gradient + curvature @ (point - x)
        excess = (np.abs(slope) - (1 + 1e-12) * l1) / scale
        excess[free] = 0.0
        if not excess.max() > 0:
            break
        signs[excess.argmax()] = -np.sign(slope[excess.argmax()])
    return point - x


def lasso_step_by_products(
    times: Callable[[Vector], Vector], largest: float, gradient: Vector, x: Vector, l1: Vector
) -> Vector:
    """The same step, roughly, where the curvature only multiplies: FISTA with restarts.

    `largest` bounds the curvature's eigenvalues.
    """
    point = ahead = x
    first, run = None, 0
    for _ in range(_MOST_PRODUCTS):
        moved = ahead - (gradient + times(ahead - x)) / largest
        moved -= np.clip(moved, -l1 / largest, l1 / largest)
        left = float(np.linalg.norm(moved - ahead))
        first = left if first is None else first
        run = 0 if (ahead - moved) @ (moved - point) > 0 else run + 1
        point, ahead = moved, moved + run / (run + 3) * (moved - point)
        if not left > 0.01 * first:
            break
    return point - x
