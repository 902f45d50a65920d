import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from agent.arrays import Matrix, Vector
from agent.objectives._binary import BinaryLoss
from agent.objectives.loss import weighted_gram


class Probit(BinaryLoss):
    """Two classes: −log Φ(y·a·x) a row, with y = +1 for the last class and Φ the normal law.

    Model-based errors use the expected information.
    """

    row_curvature = 2 / np.pi

    def row_values(self, scores: Vector) -> Vector:
        return -log_ndtr(self.signs * scores)

    def row_slopes(self, scores: Vector) -> Vector:
        return -self.signs * _inverse_mills(self.signs * scores)

    def row_curvatures(self, scores: Vector) -> Vector:
        ratio = _inverse_mills(margins := self.signs * scores)
        return ratio * (ratio + margins)

    def information(self, x: Vector) -> Matrix:
        scores = self.scores(x)
        expected = _inverse_mills(scores) * _inverse_mills(-scores)
        return weighted_gram(self.features, self.weighted(expected))

    @classmethod
    def prediction_from(cls, scores: Matrix) -> Matrix:
        return ndtr(np.column_stack([-scores, scores]))


def _inverse_mills(margins: Vector) -> Vector:
    """φ/Φ, in a form that neither underflows nor cancels."""
    return np.sqrt(2 / np.pi) / erfcx(-margins / np.sqrt(2))
