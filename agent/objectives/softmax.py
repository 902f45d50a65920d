from collections.abc import Callable

import numpy as np

from agent.arrays import Features, Matrix, Vector
from agent.objectives.loss import Loss, weighted_gram


class Softmax(Loss):
    """Multinomial logistic regression: x holds one row of weights for each class."""

    target_kind = "label"
    linear = True
    row_curvature = 0.25

    def __init__(self, features: Features, target: Vector, classes: int) -> None:
        super().__init__(features, target)
        self._classes = classes
        self._own = np.arange(len(target)), target.astype(np.intp)

    @property
    def dimension(self) -> int:
        return self._classes * int(self.features.shape[1])

    def _scores(self, x: Vector) -> Matrix:
        return np.asarray(self.features @ x.reshape(self._classes, -1).T)

    def _log_probabilities(self, x: Vector) -> Matrix:
        scores = self._scores(x)
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        return scores

    def value(self, x: Vector) -> float:
        return -float(self._log_probabilities(x)[self._own].sum())

    def gradient(self, x: Vector) -> Vector:
        excess = np.exp(self._log_probabilities(x))
        excess[self._own] -= 1.0
        return np.ravel(excess.T @ self.features)

    def hessian(self, x: Vector) -> Matrix:
        chance = np.exp(self._log_probabilities(x)).T
        each = range(self._classes)
        return np.block(
            [
                [weighted_gram(self.features, chance[i] * ((i == j) - chance[j])) for j in each]
                for i in each
            ]
        )

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        chance = np.exp(self._log_probabilities(x))

        def times(direction: Vector) -> Vector:
            change = chance * self._scores(direction)
            change -= chance * change.sum(axis=1, keepdims=True)
            return np.ravel(change.T @ self.features)

        return times

    def mistakes(self, x: Vector) -> int:
        scores = self._scores(x)
        own = scores[self._own]
        scores[self._own] = -np.inf
        return int(np.count_nonzero(~(own > scores.max(axis=1))))
