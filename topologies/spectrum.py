"""Extreme eigenvalues of operators on the vectors that sum to zero: the agents' disagreements.

Small operators are decomposed. Large ones are only ever multiplied by vectors.
"""

import math
from collections.abc import Callable

import numpy as np

from agent.arrays import Matrix, Vector

Operator = Callable[[Vector], Vector]
DENSE_LIMIT = 300
_POWER_STEPS = 16_384


def extreme_eigenvalues(symmetric: Operator, n: int) -> tuple[float, float]:
    """The lowest and the highest. The lowest keeps its relative accuracy when it is near zero."""
    if n > DENSE_LIMIT:
        return _lanczos(symmetric, n)
    values = np.linalg.eigvalsh(_restricted(symmetric, n))
    return float(values[0]), float(values[-1])


def largest_modulus(operator: Operator, n: int) -> float:
    """The spectral radius of an operator that keeps a vector's sum and never amplifies for long."""
    if n <= DENSE_LIMIT:
        return float(np.abs(np.linalg.eigvals(_restricted(operator, n))).max())
    x, steps, gap = _start(n), 128, math.inf
    while steps <= _POWER_STEPS // 2:
        shrinkage = 0.0
        for _ in range(steps):
            x = operator(x)
            x -= x.mean()
            length = math.sqrt(x @ x)
            if length < 1e-14:
                return 0.0
            x /= length
            shrinkage += math.log(length)
        previous, gap = gap, -math.expm1(shrinkage / steps)
        if abs(previous - gap) < 0.01 * gap:
            return 1 - gap + abs(previous - gap)
        steps *= 2
    # Too slow to measure, so assume the pace of a one-way ring or worse.
    return 1 - min(max(gap, 1e-12), 1 / n**2)


def _restricted(operator: Operator, n: int) -> Matrix:
    basis = np.linalg.qr(np.ones((n, 1)), mode="complete")[0][:, 1:]
    return np.asarray(basis.T @ np.column_stack([operator(column) for column in basis.T.copy()]))


def _start(n: int) -> Vector:
    x = np.random.default_rng(0).standard_normal(n)
    x -= x.mean()
    return np.asarray(x / np.linalg.norm(x))


def _lanczos(symmetric: Operator, n: int) -> tuple[float, float]:
    """No basis is kept: losing orthogonality repeats eigenvalues, but leaves the extremes right.

    Both estimates move outwards as steps are added, so each is widened by its last move.
    """
    diagonal: list[float] = []
    squared_couplings = [0.0]
    x, previous, coupling = _start(n), np.zeros(n), 0.0
    low, high, checkpoint = math.inf, -math.inf, 40
    while True:
        image = symmetric(x) - coupling * previous
        diagonal.append(float(x @ image))
        image -= diagonal[-1] * x
        image -= image.mean()
        coupling = math.sqrt(image @ image)
        if coupling <= 1e-11 * abs(diagonal[0]) + 1e-15:
            return _tridiagonal_extremes(diagonal, squared_couplings)
        if len(diagonal) == checkpoint:
            new_low, new_high = _tridiagonal_extremes(diagonal, squared_couplings)
            fall, rise = abs(low - new_low), abs(new_high - high)
            low, high = new_low, new_high
            settled = fall <= 1e-3 * abs(low) + 1e-14 and rise <= 1e-5 * abs(high)
            if settled or checkpoint > 10 * n:
                return low - min(fall, abs(low) / 2), high + rise
            checkpoint += checkpoint // 2
        squared_couplings.append(coupling**2)
        previous, x = x, image / coupling


def _tridiagonal_extremes(diagonal: list[float], squared: list[float]) -> tuple[float, float]:
    negated = [-entry for entry in diagonal]
    return _tridiagonal_lowest(diagonal, squared), -_tridiagonal_lowest(negated, squared)


def _tridiagonal_lowest(diagonal: list[float], squared_couplings: list[float]) -> float:
    """By bisection: T − sI has only positive pivots exactly when s is below every eigenvalue."""
    above = min(diagonal)
    below = above - 2 * math.sqrt(max(squared_couplings))
    for _ in range(52):
        shift, pivot = (below + above) / 2, 1.0
        for entry, squared in zip(diagonal, squared_couplings, strict=True):
            pivot = entry - shift - squared / pivot
            if pivot <= 0:
                above = shift
                break
        else:
            below = shift
    return below
