from collections.abc import Callable

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.objectives.loss import Loss


class Mean(Loss):
    """The average of all rows: ½‖x − a‖² a row."""

    target_kind = "none"
    has_coefficients = False
    quadratic = True
    isotropic = True

    def __init__(self, features: Features, target: Vector) -> None:
        super().__init__(features, target)
        self.rows = len(features)
        self.total: Vector = features.sum(axis=0)

    def value(self, x: Vector) -> float:
        return float(np.square(self.features - x).sum()) / 2

    def gradient(self, x: Vector) -> Vector:
        return (x if self.rows == 1 else self.rows * x) - self.total

    def hessian(self, x: Vector) -> Matrix:
        return self.rows * np.eye(x.size)

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        return lambda direction: self.rows * direction
