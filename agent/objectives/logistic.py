import numpy as np

from agent.arrays import Matrix, Vector
from agent.objectives._binary import BinaryLoss


class Logistic(BinaryLoss):
    """Two classes: log(1 + exp(−y·a·x)) a row, with y = +1 for the class that sorts last."""

    row_curvature = 0.25
    ratio_name = "odds ratio"

    def row_values(self, scores: Vector) -> Vector:
        return np.logaddexp(0.0, -self.signs * scores)

    def row_slopes(self, scores: Vector) -> Vector:
        return -self.signs * self._chance_of_other_class(scores)

    def row_curvatures(self, scores: Vector) -> Vector:
        chance = self._chance_of_other_class(scores)
        return chance * (1 - chance)

    def _chance_of_other_class(self, scores: Vector) -> Vector:
        return np.exp(-np.logaddexp(0.0, self.signs * scores))

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return np.exp(-np.logaddexp(0.0, np.column_stack([scores, -scores])))
