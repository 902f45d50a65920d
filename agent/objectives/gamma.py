import math

import numpy as np

from agent.arrays import Matrix, Vector
from agent.objectives._likelihood import RowLoss
from agent.objectives._log_link import LogLink
from agent.objectives.loss import weighted_gram


class Gamma(LogLink, RowLoss):
    """Positive amounts with the mean μ = exp(a·x): y/μ + log μ a row.

    The dispersion is Pearson's estimate, and model-based errors use the expected information.
    """

    target_kind = "positive"
    ratio_name = "mean ratio"

    def row_values(self, scores: Vector) -> Vector:
        return self.row_curvatures(scores) + scores

    def row_slopes(self, scores: Vector) -> Vector:
        return 1 - self.row_curvatures(scores)

    def row_curvatures(self, scores: Vector) -> Vector:
        return self.target * np.exp(-scores)

    def information(self, x: Vector) -> Matrix:
        return weighted_gram(self.features, self.row_weights)

    def fit_sums(self, x: Vector) -> dict[str, float]:
        ratio = self.row_curvatures(self.scores(x))
        sums = {
            "pearson": self.total((ratio - 1) ** 2),
            "deviance": 2 * self.total(ratio - 1 - np.log(ratio)),
        }
        # With weights the likelihood is not a function of sums that are known beforehand.
        return sums | (
            {"logs": self.total(np.log(self.target))} if self.row_weights is None else {}
        )

    @classmethod
    def fit_statistics(cls, sums: dict[str, float], rows: int, terms: int) -> dict[str, float]:
        dispersion = sums["pearson"] / (rows - terms)
        found = {"deviance": sums["deviance"], "dispersion": dispersion, "variance": dispersion}
        if "logs" in sums and dispersion:
            shape = 1 / dispersion
            constant = rows * (shape * math.log(shape) - shape - math.lgamma(shape))
            found["log_likelihood"] = constant - shape * sums["deviance"] / 2 - sums["logs"]
        return found
