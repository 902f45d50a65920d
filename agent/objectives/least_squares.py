from collections.abc import Callable

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.objectives.loss import Loss, weighted_gram


class LeastSquares(Loss):
    """Linear regression: ½(a·x − b)² a row."""

    target_kind = "number"
    linear = True
    quadratic = True
    shifts_with_target = True
    hessian_is_gram = True

    def __init__(self, features: Features, target: Vector) -> None:
        super().__init__(features, target)
        rows, columns = features.shape
        # With more rows than columns, a gradient is cheaper from AᵀA than from A.
        tall = isinstance(features, np.ndarray) and columns <= max(min(rows, 2000), 32)
        self._gram = weighted_gram(features) if tall else None
        self._moment = features.T @ target if tall else None

    def value(self, x: Vector) -> float:
        residual = self.features @ x - self.target
        return float(residual @ residual) / 2

    def gradient(self, x: Vector) -> Vector:
        if self._gram is not None:
            return self._gram.dot(x) - self._moment
        return self.precise_gradient(x)

    def precise_gradient(self, x: Vector) -> Vector:
        return (self.features @ x - self.target) @ self.features

    def hessian(self, x: Vector) -> Matrix:
        return weighted_gram(self.features) if self._gram is None else self._gram

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        if self._gram is not None:
            return self._gram.dot
        return lambda direction: (self.features @ direction) @ self.features

    def score_sums(self, x: Vector) -> dict[str, float]:
        return {"target": float(self.target.sum()), "squares": float(self.target @ self.target)}

    @classmethod
    def scores_from(cls, sums: dict[str, float]) -> dict[str, float]:
        rows, loss = sums["rows"], sums["loss"]
        variation = sums["squares"] - sums["target"] ** 2 / rows
        explained = {"r2": 1 - 2 * loss / variation} if variation > 0 else {}
        return {"rmse": (2 * loss / rows) ** 0.5, **explained}

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return scores
