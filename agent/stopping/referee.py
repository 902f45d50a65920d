"""Agent 0's judgement at each check: stop, go on, or start again with other settings.

It depends on the readings alone, never on a clock, so a run's checks fall on the same iterations
however fast or disturbed the machines are.
"""

import math
from dataclasses import dataclass

import numpy as np

from agent.arrays import Vector
from agent.stopping.yardstick import Reading

_MOST_CAUTION = 2.0**30
_ROUNDING_FLOOR = 1e-11


@dataclass
class Referee:
    unit: int
    """Iterations that cost about as much as a check: a lap or two, or a few rounds."""
    tolerance: float
    first_objective: float
    best_x: Vector
    best_objective: float
    best_gradient: float
    best_at: int = 0
    started_at: int = 0
    last: tuple[int, float] | None = None
    """The previous check's iteration and error."""
    rate: float = 0.0
    """The error's logarithm falls by this much an iteration."""
    caution: float = 1.0
    surveyed_x: Vector | None = None
    surveyed_at: int = 0

    def note(self, iteration: int, reading: Reading) -> None:
        self.rate = 0.0
        if self.last and 0 < reading.error < self.last[1] < math.inf and iteration > self.last[0]:
            self.rate = math.log(self.last[1] / reading.error) / (iteration - self.last[0])
        self.last = iteration, reading.error
        if reading.internal_gradient_norm < 0.99 * self.best_gradient:
            self.best_gradient, self.best_at = reading.internal_gradient_norm, iteration
            if not self._is_higher(reading):
                self.best_x = reading.x
        if reading.objective < self.best_objective - 1e-13 * abs(self.best_objective):
            self.best_x, self.best_objective, self.best_at = reading.x, reading.objective, iteration

    def _is_higher(self, reading: Reading) -> bool:
        return not reading.objective <= self.best_objective + 1e-10 * abs(self.best_objective)

    def has_diverged(self, reading: Reading) -> bool:
        if not math.isfinite(reading.error + reading.objective):
            return True
        grown = reading.objective > 1e12 * max(abs(self.first_objective), 1e-300)
        exploded = reading.internal_gradient_norm > 1e9 or (grown and self.first_objective != 0)
        return bool(self.tolerance) and exploded

    def should_back_off(self, iteration: int, reading: Reading, exact: bool) -> bool:
        if self.caution >= _MOST_CAUTION:
            return False
        if self.has_diverged(reading):
            return True
        if not exact or reading.error < _ROUNDING_FLOOR:
            return False
        if reading.internal_gradient_norm > 100 * max(self.best_gradient, _ROUNDING_FLOOR):
            return True
        # A bounded gradient, as the logistic loss has, makes a bold step circle, not blow up.
        patience = max(20 * self.unit, self.best_at - self.started_at)
        stalled = iteration - max(self.best_at, self.started_at) > patience
        return stalled and self.best_gradient > _ROUNDING_FLOOR

    def should_survey(self, iteration: int, x: Vector) -> bool:
        """Whether the solution has moved enough for the curvature to be worth measuring again."""
        if self.surveyed_x is None or iteration < 1.5 * self.surveyed_at:
            return False
        return bool(np.linalg.norm(x - self.surveyed_x) > 0.1 * np.linalg.norm(x))

    def restart(self, iteration: int, reading: Reading) -> None:
        self.started_at = self.best_at = iteration
        self.best_gradient = reading.internal_gradient_norm
        self.last, self.rate = None, 0.0

    def iterations_to_go(self) -> float:
        if not (self.last and self.rate and self.tolerance):
            return math.inf
        return math.log(self.last[1] / self.tolerance) / self.rate

    def next_check(self, iteration: int) -> int:
        """Aim just past where the error should meet the tolerance, but at most double the run."""
        elapsed = iteration - self.started_at
        longest = min(max(elapsed, 2 * self.unit), 400 * self.unit)
        shortest = max(self.unit, elapsed / 30)
        return iteration + math.ceil(min(longest, max(shortest, 1.05 * self.iterations_to_go())))
