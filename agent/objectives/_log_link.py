"""What the models whose mean is the exponential of the score have in common."""

import math

import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import InputError
from agent.objectives._likelihood import Likelihood


class LogLink(Likelihood):
    """Held-out rows are scored by their mean deviance, so `fit_sums` must have a "deviance"."""

    @classmethod
    def null_intercept(cls, target_mean: float, offset_mean: float) -> float:
        if not target_mean > 0:
            raise InputError("The target is 0 in every row, so there is no rate to fit.")
        return math.log(target_mean) - offset_mean

    def score_sums(self, x: Vector) -> dict[str, float]:
        weights = len(self.target) if self.row_weights is None else self.row_weights.sum()
        return {"deviance": self.fit_sums(x)["deviance"], "weights": float(weights)}

    @classmethod
    def scores_from(cls, sums: dict[str, float]) -> dict[str, float]:
        return {"mean_deviance": sums["deviance"] / sums["weights"]}

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return np.exp(scores)
