"""Poisson regression, as a loss of your own. Run it with: decagent run examples/custom_loss.toml"""

import numpy as np

from decagent import Loss, Vector


class Poisson(Loss):
    """exp(a·x) − b·(a·x) a row: the negative log-likelihood of a count b."""

    target_kind = "number"

    def value(self, x: Vector) -> float:
        scores = self.features @ x
        return float(np.exp(scores).sum() - self.target @ scores)

    def gradient(self, x: Vector) -> Vector:
        return (np.exp(self.features @ x) - self.target) @ self.features
