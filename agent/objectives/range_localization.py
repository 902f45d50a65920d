import numpy as np

from agent.arrays import Vector
from agent.objectives.loss import Loss


class RangeLocalization(Loss):
    """A point from its distances r to sensors at p: ½(‖x − p‖ − r)² a row. Not convex."""

    target_kind = "number"
    has_coefficients = False
    convex = False

    def start(self) -> Vector:
        return np.asarray(self.features.mean(axis=0))

    def value(self, x: Vector) -> float:
        return float(np.square(np.linalg.norm(x - self.features, axis=1) - self.target).sum()) / 2

    def gradient(self, x: Vector) -> Vector:
        offsets = x - self.features
        distance = np.linalg.norm(offsets, axis=1)
        # On a sensor itself the offset is zero, and so is that row's subgradient.
        pull = 1 - self.target / np.where(distance > 0, distance, 1.0)
        return pull @ offsets
