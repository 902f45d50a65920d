import math
from typing import Any

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.errors import InputError
from agent.objectives._likelihood import RowLossWithParameter
from agent.objectives.loss import Pooled, weighted_gram


class HuberRegression(RowLossWithParameter):
    """Regression that resists outliers: σ·ρ((b − a·x)/σ) + h·σ a row, with σ estimated too.

    ρ(z) is z²/2 up to |z| = threshold, and goes on straight. h makes σ the standard deviation of
    normal errors, which is Huber's proposal 2. The last unknown is σ less the target's spread.
    """

    target_kind = "number"
    shifts_with_target = True
    own_unknowns = 1

    def __init__(
        self,
        features: Features,
        target: Vector,
        pooled: Pooled,
        threshold: float = 1.345,
        **row_inputs: Vector,
    ) -> None:
        super().__init__(features, target, **row_inputs)
        if not (isinstance(threshold, int | float) and 0 < threshold < math.inf):
            raise InputError("problem.options.threshold must be a number above 0.")
        if pooled.rows <= pooled.terms:
            raise InputError("huber-regression needs more rows than coefficients.")
        self._threshold, self._first_scale = threshold, pooled.target_spread
        inside = math.erf(threshold / 2**0.5)
        edge = threshold * math.exp(-(threshold**2) / 2) * (2 / math.pi) ** 0.5
        expected = (inside - edge + threshold**2 * (1 - inside)) / 2
        self._price = expected * (1 - pooled.terms / pooled.rows)

    @classmethod
    def options_from(cls, pooled: Pooled) -> dict[str, Any]:
        return {"pooled": pooled}

    def _clipped(self, scores: Vector, parameter: float) -> tuple[Vector, Vector, float]:
        """The residuals, their clipped multiples of σ, and σ. Below σ = 0 every row is outside."""
        residuals, scale = self.target - scores, self._first_scale + parameter
        limit = self._threshold
        multiples = residuals / scale if scale > 0 else np.copysign(limit, residuals)
        return residuals, np.clip(multiples, -limit, limit), scale

    def row_values(self, scores: Vector, parameter: float) -> Vector:
        residuals, clipped, scale = self._clipped(scores, parameter)
        return clipped * residuals + scale * (self._price - clipped**2 / 2)

    def row_slopes(self, scores: Vector, parameter: float) -> tuple[Vector, Vector]:
        _, clipped, _ = self._clipped(scores, parameter)
        return -clipped, self._price - clipped**2 / 2

    def row_curvatures(self, scores: Vector, parameter: float) -> tuple[Vector, Vector, Vector]:
        _, clipped, scale = self._clipped(scores, parameter)
        inside = (np.abs(clipped) < self._threshold) / (scale if scale > 0 else 1.0)
        return inside, inside * clipped, inside * clipped**2

    def parameters(self, x: Vector) -> dict[str, float]:
        return {"scale": float(self._first_scale + x[-1])}

    def information(self, x: Vector) -> Matrix:
        information = np.eye(x.size)
        information[:-1, :-1] = weighted_gram(self.features, self.row_weights)
        return information

    def fit_sums(self, x: Vector) -> dict[str, float]:
        _, clipped, scale = self._clipped(*self.at(x))
        return {
            "weights": float(self.row_weights.sum()),
            "inside": float(self.row_weights @ (np.abs(clipped) < self._threshold)),
            "squares": float(self.row_weights @ (scale * clipped) ** 2),
        }

    @classmethod
    def fit_statistics(cls, sums: dict[str, float], rows: int, terms: int) -> dict[str, float]:
        inside = sums["inside"] / sums["weights"]
        correction = 1 + terms / rows * (1 - inside) / inside  # Huber's, for small samples
        return {"variance": (correction / inside) ** 2 * sums["squares"] / (rows - terms)}

    def score_sums(self, x: Vector) -> dict[str, float]:
        errors = np.abs(self.target - self.at(x)[0])
        return {
            "weights": float(self.row_weights.sum()),
            "errors": float(self.row_weights @ errors),
        }

    @classmethod
    def scores_from(cls, sums: dict[str, float]) -> dict[str, float]:
        return {"mae": sums["errors"] / sums["weights"]}

    @classmethod
    def null_intercept(cls, target_mean: float, offset_mean: float) -> float:
        return target_mean - offset_mean

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return scores
