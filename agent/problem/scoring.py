"""The solution's score on held-out rows. Each agent scores its own, and only sums travel."""

import dataclasses

import numpy as np

from agent.arrays import Vector
from agent.problem.design import build_loss
from agent.problem.shard import Shard, TextColumn
from agent.runtime.context import RunContext


def held_out_sums(context: RunContext) -> Vector:
    """Rows, loss, correct rows (NaN unless a classifier), and the target's sum and squares."""
    rows, x = context.shard.held_out, context.state.checked
    assert x is not None
    if rows is None or not rows.rows:
        return np.zeros(5)
    target = context.design.target(rows)
    # A class that no agent trained on cannot be predicted: such a row counts as wrong.
    known = rows if context.design.classes is None else _select(rows, np.flatnonzero(target >= 0))
    target = target - context.design.coordinates.shift  # or its squares would lose their digits
    loss = build_loss(context.job, context.design, known, context.agent.id)
    mistakes = loss.mistakes(x)
    correct = np.nan if mistakes is None else known.rows - mistakes
    return np.array([rows.rows, loss.value(x), correct, target.sum(), target @ target])


def score(sums: Vector, objective: str) -> dict[str, float] | None:
    rows, loss, correct, total, squares = sums.tolist()
    if not rows:
        return None
    figures = {"rows": int(rows), "loss": loss / rows}
    if not np.isnan(correct):
        figures["accuracy"] = correct / rows
    if objective == "least-squares":
        figures["rmse"] = (2 * loss / rows) ** 0.5
        if (variation := squares - total**2 / rows) > 0:
            figures["r2"] = 1 - 2 * loss / variation
    return figures


def _select(shard: Shard, rows: Vector) -> Shard:
    def pick(column: TextColumn) -> TextColumn:
        return TextColumn(column.levels, column.codes[rows])

    target = shard.target
    assert target is not None
    return dataclasses.replace(
        shard,
        features=shard.features[rows],
        target=pick(target) if isinstance(target, TextColumn) else target[rows],
        text={name: pick(column) for name, column in shard.text.items()},
    )
