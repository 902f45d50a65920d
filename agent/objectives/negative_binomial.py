import numpy as np
from scipy.special import digamma, gammaln, polygamma, xlogy

from agent.arrays import Vector
from agent.objectives._likelihood import RowLossWithParameter
from agent.objectives._log_link import LogLink

_LEAST_LOG_ALPHA = -12.0


class NegativeBinomial(LogLink, RowLossWithParameter):
    """Counts with the mean μ = exp(a·x) and the variance μ + α·μ², with α estimated too.

    A row's loss is minus the log of its probability, and the last unknown is log α. The loss is
    not convex in that.
    """

    target_kind = "count"
    convex = False
    may_separate = True
    own_unknowns = 1
    ratio_name = "rate ratio"

    def row_values(self, scores: Vector, parameter: float) -> Vector:
        y, shape = self.target, np.exp(-parameter)
        ways = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
        return (y + shape) * np.logaddexp(0.0, scores + parameter) - y * (scores + parameter) - ways

    def row_slopes(self, scores: Vector, parameter: float) -> tuple[Vector, Vector]:
        y, shape = self.target, np.exp(-parameter)
        by_score = (y + shape) * _share(scores + parameter) - y
        return by_score, by_score + shape * self._excess(scores, parameter)

    def row_curvatures(self, scores: Vector, parameter: float) -> tuple[Vector, Vector, Vector]:
        y, shape, share = self.target, np.exp(-parameter), _share(scores + parameter)
        own = (y + shape) * share * _share(-scores - parameter)
        bend = shape**2 * (polygamma(1, shape) - polygamma(1, y + shape))
        last = own - 2 * shape * share - shape * self._excess(scores, parameter) + bend
        return own, own - shape * share, last

    def _excess(self, scores: Vector, parameter: float) -> Vector:
        shape = np.exp(-parameter)
        return digamma(self.target + shape) - digamma(shape) - np.logaddexp(0.0, scores + parameter)

    def parameters(self, x: Vector) -> dict[str, float]:
        return {"dispersion": float(np.exp(x[-1]))}

    def why_no_minimum(self, x: Vector) -> str | None:
        if x[-1] > _LEAST_LOG_ALPHA:
            return None
        return (
            "The counts vary no more than Poisson counts do, so the dispersion tends to 0. "
            'Set problem.objective = "poisson".'
        )

    def fit_sums(self, x: Vector) -> dict[str, float]:
        (scores, parameter), y = self.at(x), self.target
        shrinkage = np.log1p(y * np.exp(parameter)) - np.logaddexp(0.0, scores + parameter)
        halves = xlogy(y, y) - y * scores - (y + np.exp(-parameter)) * shrinkage
        return {"log_likelihood": -self.value(x), "deviance": 2 * float(self.row_weights @ halves)}


def _share(log_odds: Vector) -> Vector:
    return np.exp(-np.logaddexp(0.0, -log_odds))
