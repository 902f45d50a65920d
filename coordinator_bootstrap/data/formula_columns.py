"""What a formula asks of a table, checked while rows can still be named by their line."""

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from agent.problem.formula import Formula
from agent.problem.shard import Shard
from coordinator_bootstrap.data.table import Column, Table


def computed_target(table: Table, formula: Formula, columns: dict[str, Column]) -> Column:
    """The left side of `formula`, where it is an expression such as log(y) in those `columns`."""
    numbers = {name: column.numbers for name, column in columns.items()}
    complete = np.flatnonzero(~np.isnan(list(numbers.values())).any(axis=0))
    if not complete.size:
        raise InputError(f"{table.source}: the target {formula.target} needs columns of numbers.")
    target = np.full(table.rows, np.nan)
    target[complete] = formula.evaluate_target({n: c[complete] for n, c in numbers.items()})
    _require_finite(table, formula.target, target[complete, None], complete)
    return Column(formula.target, target)


def check_terms(table: Table, formula: Formula, shard: Shard, rows: Matrix) -> None:
    """Raise an InputError if a term has no finite value in `shard`, which is those `rows`."""
    for factor, values in formula.numeric_factors(shard.named_columns()):
        _require_finite(table, factor, values, rows)


def _require_finite(table: Table, expression: str, values: Matrix, rows: Matrix) -> None:
    for row in rows[~np.isfinite(values).all(axis=1)][:1]:
        raise InputError(
            f"{table.source}, {table.locate(int(row))}: {expression} in problem.formula has no "
            "finite value there. Correct the row, or change the formula."
        )
