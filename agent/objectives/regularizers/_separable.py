"""The regularizer of the keys `l1`, `lower` and `upper`, which treats each unknown by itself."""

from dataclasses import dataclass, replace

import numpy as np

from agent.arrays import Matrix, Vector
from agent.objectives.regularizers._base import Regularizer, Stationarity


@dataclass(frozen=True)
class Separable(Regularizer):
    """Σ weights·|x|, with x between `lower` and `upper`. `value` does not look at the bounds."""

    weights: Vector
    lower: Vector | float = -np.inf
    upper: Vector | float = np.inf

    def value(self, x: Vector) -> float:
        return float(self.weights @ np.abs(x))

    def prox(self, x: Vector, step: float) -> Vector:
        return self.project(x - np.clip(x, -step * self.weights, step * self.weights))

    def scaled(self, times: float = 1.0, over: float = 1.0) -> "Separable":
        return replace(self, weights=times * self.weights / over)

    def project(self, x: Vector) -> Vector:
        unbounded = isinstance(self.lower, float) and isinstance(self.upper, float)
        return x if unbounded else np.clip(x, self.lower, self.upper)

    def change(self, x: Vector, step: Vector) -> float:
        return float(self.weights @ (np.abs(x + step) - np.abs(x)))

    def stationarity(self, x: Vector, gradient: Vector, step: float) -> Stationarity:
        pull = x / step - gradient
        slope = gradient + np.clip(pull, -self.weights, self.weights)
        at_zero = np.abs(pull) < self.weights
        shrunk = np.where(at_zero, 0.0, x - step * slope)
        moved = self.project(shrunk)
        at_bound = moved != shrunk
        slope, held = np.where(at_bound, (x - moved) / step, slope), at_zero | at_bound
        snapped = self.project(np.where(held, moved, x))
        return Stationarity(slope, ~held, snapped if (snapped != x).any() else None)

    def newton_step(self, curvature: Matrix, gradient: Vector, x: Vector) -> Vector:
        """Exactly, by active sets.

        With the signs fixed this is a quadratic. Go towards its minimum until an unknown reaches
        zero or a bound; once there, free the one that pulls hardest. Each move lowers the cost.
        """
        l1, lower, upper = np.broadcast_arrays(self.weights, self.lower, self.upper)
        scale = np.sqrt(np.where(np.diag(curvature) > 0, np.diag(curvature), 1.0))
        balanced = curvature / np.outer(scale, scale) + 1e-12 * np.eye(x.size)
        point = np.clip(x, lower, upper)
        signs = np.sign(point)
        held = ((point == 0) & (l1 > 0)) | (point == lower) | (point == upper)
        for _ in range(20 * x.size):
            free = np.flatnonzero(~held)
            pull = (gradient + curvature @ (point - x) + l1 * signs) / scale
            move = -np.linalg.solve(balanced[np.ix_(free, free)], pull[free]) / scale[free]
            floor = np.where((signs > 0) & (l1 > 0), np.maximum(lower, 0.0), lower)[free]
            ceiling = np.where((signs < 0) & (l1 > 0), np.minimum(upper, 0.0), upper)[free]
            edge = np.where(move > 0, ceiling, floor)
            room = np.divide(edge - point[free], move, np.full(free.size, np.inf), where=move != 0)
            point[free] += room.min(initial=1.0) * move
            if room.min(initial=1.0) < 1:
                blocked = free[room.argmin()]
                point[blocked], held[blocked] = edge[room.argmin()], True
                continue
            slope, dear = gradient + curvature @ (point - x), (1 + 1e-12) * l1
            up = np.where(point < upper, -slope - np.where(point < 0, -dear, dear), 0.0)
            down = np.where(point > lower, slope - np.where(point > 0, -dear, dear), 0.0)
            excess = np.where(held, np.maximum(up, down) / scale, 0.0)
            if not excess[freed := excess.argmax()] > 0:
                break
            held[freed] = False
            signs[freed] = np.sign(point[freed]) or (1.0 if up[freed] > down[freed] else -1.0)
        return point - x
