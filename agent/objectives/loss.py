"""What a loss must provide, and what it may add to be solved faster."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np

from agent.arrays import Features, Matrix, Vector


class Loss(ABC):
    """The sum of a loss over one agent's rows. `value` and `gradient` are enough.

    `features` ends in a column of ones when there is an intercept. Penalties are added outside.
    """

    target_kind: ClassVar[Literal["number", "label", "any", "none"]] = "any"
    """Labels arrive as 0, 1, … in sorted order; so does text under "any"."""
    has_coefficients: ClassVar[bool] = True
    """x holds one weight a column. If not, `intercept` and `precondition` do not apply."""
    linear: ClassVar[bool] = False
    """The loss depends on x only through `features @ x`, so the columns may be rescaled."""
    quadratic: ClassVar[bool] = False
    convex: ClassVar[bool] = True
    row_curvature: ClassVar[float] = 1.0
    """A row's second derivative at x = 0, to weigh the data against l2 when scaling columns."""
    shifts_with_target: ClassVar[bool] = False
    """Adding a constant to the target adds it to the intercept, and changes nothing else."""
    may_separate: ClassVar[bool] = False
    """Without a penalty, some data leaves the loss with no minimum."""

    def __init__(self, features: Features, target: Vector) -> None:
        self.features = features
        self.target = target

    @property
    def dimension(self) -> int:
        return int(self.features.shape[1])

    @property
    def has_exact_hessian(self) -> bool:
        """Otherwise it comes from finite differences, and has about ten digits."""
        kind = type(self)
        return (kind.hessian, kind.hessian_operator) != (Loss.hessian, Loss.hessian_operator)

    @abstractmethod
    def value(self, x: Vector) -> float: ...

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    def precise_gradient(self, x: Vector) -> Vector:
        """For the checks, where `gradient` gives up digits for speed."""
        return self.gradient(x)

    def start(self) -> Vector:
        return np.zeros(self.dimension)

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        """Multiplies by the Hessian at x. By default through central differences."""
        reach = 1e-5 * (1 + float(np.linalg.norm(x)))

        def times(direction: Vector) -> Vector:
            step = reach / (float(np.linalg.norm(direction)) or 1.0)
            ahead, behind = self.gradient(x + step * direction), self.gradient(x - step * direction)
            return (ahead - behind) / (2 * step)

        return times

    def hessian(self, x: Vector) -> Matrix:
        times = self.hessian_operator(x)
        columns = np.array([times(unit) for unit in np.eye(x.size)])
        return (columns + columns.T) / 2

    def mistakes(self, x: Vector) -> int | None:
        """For classifiers: the rows that x does not put strictly in their own class."""
        return None


def column_squares(features: Features) -> Vector:
    if isinstance(features, np.ndarray):
        return np.einsum("ij,ij->j", features, features)
    return np.bincount(features.indices, features.data**2, features.shape[1]).astype(float)


def weighted_gram(features: Features, weights: Vector | None = None) -> Matrix:
    """Aᵀ·diag(weights)·A, dense whether or not A is."""
    if isinstance(features, np.ndarray):
        return features.T @ (features if weights is None else features * weights[:, None])
    weighted = features if weights is None else features.multiply(weights[:, None])
    return np.asarray((features.T @ weighted).toarray())
