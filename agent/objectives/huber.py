import numpy as np

from agent.arrays import Matrix, Vector
from agent.objectives.loss import Loss


class Huber(Loss):
    """A robust centre of the rows: with r = ‖x − a‖, ½r² up to r = 1 and r − ½ beyond."""

    target_kind = "none"
    has_coefficients = False

    def value(self, x: Vector) -> float:
        distance = np.linalg.norm(x - self.features, axis=1)
        return float(np.where(distance <= 1, distance**2 / 2, distance - 0.5).sum())

    def gradient(self, x: Vector) -> Vector:
        offsets = x - self.features
        distance = np.sqrt(np.square(offsets).sum(axis=1))
        return (1 / np.maximum(distance, 1.0)) @ offsets

    def hessian(self, x: Vector) -> Matrix:
        offsets = x - self.features
        distance = np.maximum(np.linalg.norm(offsets, axis=1), 1.0)
        outward = offsets / distance[:, None] * (distance > 1)[:, None]
        hessian = -(outward.T / distance) @ outward
        # Row by row, so that a flat direction gets exactly zero, not rounding noise.
        np.fill_diagonal(hessian, (1 / distance) @ (1 - np.square(outward)))
        return hessian
