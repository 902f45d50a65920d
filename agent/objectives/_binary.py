"""What the models of two classes have in common."""

from functools import cached_property

import numpy as np

from agent.arrays import Vector
from agent.objectives._likelihood import RowLoss


class BinaryLoss(RowLoss):
    """A row's loss is minus the log of the probability of its class."""

    target_kind = "label"
    most_classes = 2
    may_separate = True

    @cached_property
    def signs(self) -> Vector:
        """+1 for a row of the last class, and −1 for one of the first."""
        return 2.0 * self.target - 1.0

    def mistakes(self, x: Vector) -> int:
        return int(np.count_nonzero(~(self.signs * self.scores(x) > 0)))

    def fit_sums(self, x: Vector) -> dict[str, float]:
        value = self.value(x)
        return {"log_likelihood": -value, "deviance": 2 * value}
