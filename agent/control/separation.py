"""Finds out whether an unpenalized likelihood has a maximum, and if not, for which columns.

Under separation every Newton step moves some row's score by 1 or more, and the curvature along that
direction dies away. So a step that moves all scores by less proves that the estimate is finite.
The steps taken here are only a test: they do not move the method.
"""

import numpy as np

from agent.arrays import Matrix, Vector
from agent.control import commands
from agent.exchange import Exchange
from agent.linalg import EPSILON, balance, norm
from agent.problem.diagnostics import ColumnReport
from agent.runtime.context import RunContext

_SMALL_MOVE = 0.3
_MOST_STEPS = 80
_VANISHED, _VANISHING = 1e-12, 1e-7


def proves_finite(columns: ColumnReport, standardized_step: float) -> bool:
    """Whether a Newton step of that length is too short to move any row's score by much."""
    return (columns.rows * (len(columns.names) + 1)) ** 0.5 * standardized_step < _SMALL_MOVE


def separating_columns(
    context: RunContext, columns: ColumnReport, x: Vector
) -> Exchange[tuple[str, ...] | None]:
    """The columns whose coefficients grow for ever, searched from x. None if there are none."""
    start = yield from commands.execute(context, (commands.PROBE, np.zeros_like(x)))
    balanced, scale = balance(start["hessian"])
    values, vectors = np.linalg.eigh(balanced)
    kept = values > 1e-13 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    vanished = max(_VANISHED, 10 * EPSILON * values[-1] / values[kept][0])
    lowest, step = np.inf, np.zeros_like(x)
    for _ in range(_MOST_STEPS):
        found = yield from commands.execute(context, (commands.PROBE, x - step))
        if not found["value"] <= lowest + 1e-12 * abs(lowest):
            step = step / 4
            continue
        x, lowest = x - step, found["value"]
        values, vectors = np.linalg.eigh(whitening.T @ found["hessian"] @ whitening)
        largest = max(values[-1], 1.0)
        if values[0] < vanished * largest:
            flat = values < max(_VANISHING, vanished) * largest
            return _names(context, columns, (whitening @ vectors[:, flat]).T)
        whitened = vectors @ (found["gradient"] @ whitening @ vectors / values)
        if norm(whitened) < _SMALL_MOVE * context.job.loss.row_curvature**0.5:
            return None
        step = whitening @ whitened
    return None


def _names(context: RunContext, columns: ColumnReport, directions: Matrix) -> tuple[str, ...]:
    in_data = np.array([context.design.coordinates.step_to_data(row) for row in directions])
    return columns.columns_along(
        in_data.reshape(-1, context.design.width + context.design.intercept)
    )
