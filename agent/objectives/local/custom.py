"""A user's loss, checked at every call and seen in the rescaled coordinates."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import RunError
from agent.objectives.loss import Loss

Map = Callable[[Vector], Vector]


class CustomLoss(Loss):
    """Stands between a user's loss and the runtime, and checks what that loss returns."""

    def __init__(self, inner: Loss, owner: int, change: tuple[Map, Map] | None) -> None:
        """`change` takes our x to the user's, and the user's gradient to ours."""
        super().__init__(inner.features, inner.target)
        self.quadratic = inner.quadratic  # type: ignore[misc]
        self._inner = inner
        self._owner = owner
        self._change = change

    @property
    def dimension(self) -> int:
        return self._inner.dimension

    @property
    def has_exact_hessian(self) -> bool:
        return self._inner.has_exact_hessian

    def _theirs(self, x: Vector) -> Vector:
        # Always a copy: the user's code may write to it.
        return self._change[0](x) if self._change else x.copy()

    def start(self) -> Vector:
        return self._checked("start", self._inner.start(), np.zeros(1), (self.dimension,))

    def value(self, x: Vector) -> float:
        return float(self._checked("value", self._inner.value(self._theirs(x)), x, ()))

    def gradient(self, x: Vector) -> Vector:
        gradient = self._checked("gradient", self._inner.gradient(self._theirs(x)), x, x.shape)
        return self._change[1](gradient) if self._change else gradient

    def hessian_operator(self, x: Vector) -> Map:
        if type(self._inner).hessian_operator is Loss.hessian_operator:
            return super().hessian_operator(x)
        inner = self._inner.hessian_operator(self._theirs(x))

        def times(direction: Vector) -> Vector:
            image = self._checked("hessian_operator", inner(self._theirs(direction)), x, x.shape)
            return self._change[1](image) if self._change else image

        return times

    def hessian(self, x: Vector) -> Matrix:
        if type(self._inner).hessian is Loss.hessian:
            return super().hessian(x)
        hessian = self._checked("hessian", self._inner.hessian(self._theirs(x)), x, x.shape * 2)
        for _ in range(2 if self._change else 0):
            assert self._change is not None
            hessian = np.array([self._change[1](row) for row in hessian]).T
        return hessian

    def mistakes(self, x: Vector) -> int | None:
        return self._inner.mistakes(self._theirs(x))

    def parameters(self, x: Vector) -> dict[str, float]:
        # A loss without unknowns of its own may use this name for something else.
        return self._inner.parameters(self._theirs(x)) if self._inner.own_unknowns else {}

    def why_no_minimum(self, x: Vector) -> str | None:
        return self._inner.why_no_minimum(self._theirs(x))

    def score_sums(self, x: Vector) -> dict[str, float]:
        return self._inner.score_sums(self._theirs(x))

    def _checked(self, what: str, answer: object, x: Vector, shape: tuple[int, ...]) -> Vector:
        name = f"Agent {self._owner}'s {type(self._inner).__name__}.{what}"
        if answer is None:
            raise RunError(f"{name} returned None.")
        array = np.array(answer, dtype=float)
        if array.shape != shape:
            raise RunError(f"{name} returned shape {array.shape}, where {shape} was expected.")
        # Far out, an overflow is the step's fault and ends as divergence or a smaller step.
        if np.isnan(array).any() and np.abs(x).max() < 1e100 and not self._overflows(x):
            raise RunError(f"{name} returned NaN at a finite point.")
        return array

    def _overflows(self, x: Vector) -> bool:
        try:
            with np.errstate(over="raise", invalid="ignore", divide="ignore"):
                self._inner.value(self._theirs(x))
                self._inner.gradient(self._theirs(x))
        except (FloatingPointError, OverflowError):
            return True
        return False
