from collections.abc import Callable

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.objectives.loss import Loss, weighted_gram


class Logistic(Loss):
    """Two classes: log(1 + exp(−y·a·x)) a row, with y = +1 for the class that sorts last."""

    target_kind = "label"
    linear = True
    row_curvature = 0.25
    may_separate = True
    most_classes = 2

    def __init__(self, features: Features, target: Vector) -> None:
        super().__init__(features, target)
        self._signs = 2.0 * target - 1.0

    def _margins(self, x: Vector) -> Vector:
        return self._signs * (self.features @ x)

    def _doubt(self, x: Vector) -> Vector:
        """The probability that x gives to each row's wrong class."""
        return np.exp(-np.logaddexp(0.0, self._margins(x)))

    def value(self, x: Vector) -> float:
        return float(np.logaddexp(0.0, -self._margins(x)).sum())

    def gradient(self, x: Vector) -> Vector:
        return -(self._signs * self._doubt(x)) @ self.features

    def hessian(self, x: Vector) -> Matrix:
        doubt = self._doubt(x)
        return weighted_gram(self.features, doubt * (1 - doubt))

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        doubt = self._doubt(x)
        weights = doubt * (1 - doubt)
        return lambda direction: (weights * (self.features @ direction)) @ self.features

    def mistakes(self, x: Vector) -> int:
        return int(np.count_nonzero(~(self._margins(x) > 0)))

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return np.exp(-np.logaddexp(0.0, np.column_stack([scores, -scores])))
