"""From a table to the rows that are fitted: which columns, of what kind, without gaps."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Features, Vector
from agent.errors import InputError, suggest
from agent.objectives.loss import TargetKind
from agent.problem.formula import parse_formula
from agent.problem.limits import require_memory
from agent.problem.shard import Shard, TextColumn, take_rows
from coordinator_bootstrap.data.column_types import (
    MISSING_CODE,
    as_categories,
    numbers_or_categories,
    refuse_identifier,
)
from coordinator_bootstrap.data.formula_columns import check_terms, computed_target
from coordinator_bootstrap.data.row_inputs import read_row_input, refuse_values, with_listed_levels
from coordinator_bootstrap.data.spec import PARTITIONS, DataSpec
from coordinator_bootstrap.data.table import Column, Table

# A column's position and its name, as Python objects in lists.
_BYTES_PER_LISTED_COLUMN = 100


@dataclass(frozen=True)
class _ColumnRoles:
    features: Sequence[int]
    """A range where possible, as a sparse table may have millions of columns."""
    target: Column | None
    groups: Column | None
    categorical: frozenset[str]
    inputs: dict[str, Column]
    levels: dict[str, tuple[str, ...]]


def select(table: Table, spec: DataSpec, kind: TargetKind) -> tuple[Shard, Vector | None]:
    """All usable rows as one shard, and each row's group where a column partitions them.

    Args:
        table: Every column of the source.
        spec: The config's keys that choose the features and the target.
        kind: What the objective wants of the target.
    """
    if table.rows == 0:
        raise InputError(f"{table.source} has no rows of data.")
    roles = _assign_roles(table, spec, kind)
    numeric, text = _split_features(table, roles)
    target = _read_target(table, roles.target, roles, kind) if roles.target else None
    inputs = {key: read_row_input(table, key, roles.inputs[key], spec) for key in roles.inputs}
    is_plain = table.names is None and not text and _is_contiguous(numeric) and numeric[0] == 0
    has_named_target = table.names is not None or roles.target is table.target
    whole = Shard(
        features=_take_columns(table.numbers, numeric),
        target=target,
        columns=None if is_plain else tuple(map(table.name, numeric)),
        target_name=roles.target.name if roles.target and has_named_target else "target",
        text=text,
        warnings=_unused_target(table) if kind == "none" else (),
        inputs=inputs,
    )
    other_columns: list[tuple[str, Vector | TextColumn]] = [*text.items()]
    if roles.target and target is not None:
        other_columns.append((roles.target.name, target))
    other_columns += ((roles.inputs[key].name, values) for key, values in inputs.items())
    groups = None
    if roles.groups:
        sites = as_categories(roles.groups)
        other_columns.append((roles.groups.name, sites))
        groups = sites.codes if roles.groups.words else roles.groups.numbers

    gaps = _find_gaps(table, whole.features, numeric, other_columns, spec)
    # A row of weight 0 says nothing, and must not count towards the degrees of freedom.
    kept = np.flatnonzero(~gaps & (inputs.get("row_weights", 1) != 0))
    if not kept.size:
        raise InputError(f"Every row of {table.source} has a weight of zero.")
    if kept.size < table.rows:
        whole, groups = (
            take_rows(whole, kept, int(gaps.sum())),
            None if groups is None else groups[kept],
        )
    if spec.formula:
        check_terms(table, parse_formula(spec.formula), whole, kept)
    return whole, groups


def _unused_target(table: Table) -> tuple[str, ...]:
    if table.target is None:
        return ()
    return (f"This objective has no target, so the target of {table.source} was not used.",)


def _assign_roles(table: Table, spec: DataSpec, kind: TargetKind) -> _ColumnRoles:
    if spec.formula:
        table, spec = _with_formula(table, spec)
    dropped = {_position(table, name, "drop") for name in spec.drop}
    inputs = dict(table.inputs)
    for key in spec.input_columns.keys() - inputs.keys():
        position = _position(table, spec.input_columns[key], key)
        inputs[key] = table.column(position)
        if spec.features is None or table.name(position) not in spec.features:
            dropped.add(position)
    groups = None
    if spec.partition not in PARTITIONS:
        position = _position(table, spec.partition, "partition")
        groups = table.column(position)
        dropped.add(position)
    rest = _without(range(table.width), dropped, table)
    listed = [_position(table, name, "features") for name in spec.features or ()]

    target = None if kind == "none" else table.target
    if kind == "none" and spec.target is not None:
        raise InputError(
            "This objective has no target, so remove problem.target. "
            "Choose its columns with problem.features or problem.drop."
        )
    if kind != "none" and rest and (target is None or spec.target not in (None, target.name)):
        position = rest[-1] if spec.target is None else _position(table, spec.target, "target")
        target = table.column(position)
        if position in listed:
            raise InputError(
                f"Column {target.name!r} is the target and also in problem.features. "
                "Take it off that list, or name another column in problem.target."
            )
        dropped.add(position)

    features = _without(
        rest if spec.features is None else list(dict.fromkeys(listed)), dropped, table
    )
    if not features:
        raise InputError(
            f"{table.source} has no column left to use as a feature (it has {table.width} in all). "
            "Check problem.features and problem.drop, or set problem.delimiter."
        )

    def own_name(name: str, key: str) -> str:
        is_apart = any(name == column.name for column in (target, *inputs.values()) if column)
        return name if is_apart else table.name(_position(table, name, key))

    categorical = frozenset(own_name(name, "categorical") for name in spec.categorical)
    levels = {own_name(name, "levels"): listed for name, listed in spec.listed_levels.items()}
    for name in levels.keys() - spec.levels.keys():
        raise InputError(f"problem.levels must spell the column as {table.source} does: {name!r}.")
    return _ColumnRoles(features, target, groups, categorical, dict(sorted(inputs.items())), levels)


def _with_formula(table: Table, spec: DataSpec) -> tuple[Table, DataSpec]:
    """The same choice of columns, made with the keys `target` and `features`."""
    assert spec.formula is not None
    formula = parse_formula(spec.formula)
    if spec.features is not None or spec.target not in (None, formula.target):
        raise InputError(
            "problem.formula names the columns, so remove problem.target and features."
        )
    if table.target is not None and table.target.name != formula.target:
        raise InputError(
            f"The target is given apart from the table, so the formula must start "
            f"with {table.target.name} ~."
        )
    if formula.target in formula.columns:
        raise InputError(f"problem.formula has the target {formula.target!r} on both sides.")
    for name in formula.columns + formula.target_columns * (table.target is None):
        if (spelled := table.name(_position(table, name, "formula"))) != name:
            raise InputError(
                f"problem.formula must spell {name!r} as {table.source} does: `{spelled}`."
            )
    if formula.target_columns != (formula.target,):
        used = {n: table.column(_position(table, n, "formula")) for n in formula.target_columns}
        table = dataclasses.replace(table, target=computed_target(table, formula, used))
    chosen = {"target": formula.target, "features": formula.columns, "drop": ()}
    return table, dataclasses.replace(
        spec, categorical=spec.categorical + formula.categorical, **chosen
    )


def _without(positions: Sequence[int], dropped: set[int], table: Table) -> Sequence[int]:
    if not dropped:
        return positions
    _require_memory_to_list(positions, table)
    return [at for at in positions if at not in dropped]


def _require_memory_to_list(positions: Sequence[int], table: Table) -> None:
    require_memory(
        _BYTES_PER_LISTED_COLUMN * len(positions),
        f"{table.source} has {table.width:,} columns to choose from",
        "Number the features without gaps, or save fewer of them.",
    )


def _is_contiguous(positions: Sequence[int]) -> bool:
    return isinstance(positions, range) or (
        bool(positions) and positions == list(range(positions[0], positions[-1] + 1))
    )


def _normalized(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("# ").split())


def _position(table: Table, name: str, key: str) -> int:
    if table.names is None:
        if re.fullmatch(r"x\d+", name) and int(name[1:]) < table.width:
            return int(name[1:])
        advice = f"It has no header, so its columns are x0 to x{table.width - 1}."
    else:
        if name in table.names:
            return table.names.index(name)
        alike = [
            at for at, other in enumerate(table.names) if _normalized(other) == _normalized(name)
        ]
        if len(alike) == 1:
            return alike[0]
        advice = suggest(name, [*(PARTITIONS if key == "partition" else ()), *table.names])
        if not name.isascii() and not all(map(str.isascii, table.names)):
            advice += " If letters look wrong, set problem.encoding."
    if key == "formula":
        advice += " Inside a function, put `backticks` round a name that has a dot or a space."
    if key == "partition":
        advice = f"Nor is it one of {', '.join(PARTITIONS)}. {advice}"
    raise InputError(f"problem.{key}: {table.source} has no column {name!r}. {advice}")


def _split_features(
    table: Table, roles: _ColumnRoles
) -> tuple[Sequence[int], dict[str, TextColumn]]:
    if not (table.words or roles.categorical or roles.levels):
        return roles.features, {}
    _require_memory_to_list(roles.features, table)
    numeric, text = [], {}
    for position in roles.features:
        name = table.name(position)
        if name in roles.levels:
            text[name] = with_listed_levels(table, table.column(position), roles.levels[name])
            continue
        if position in table.words or name in roles.categorical:
            column = table.column(position)
            values = numbers_or_categories(table, column, name in roles.categorical)
            if isinstance(values, TextColumn):
                if name not in roles.categorical:
                    refuse_identifier(table, name, values)
                text[name] = values
                continue
        numeric.append(position)
    return numeric, text


def _read_target(
    table: Table, column: Column, roles: _ColumnRoles, kind: TargetKind
) -> Vector | TextColumn:
    numbers, is_numeric = column.numbers, kind in ("number", "count", "positive")
    if column.name in roles.levels and not is_numeric:
        return with_listed_levels(table, column, roles.levels[column.name])
    if kind == "count":
        refuse_values(table, column.name, numbers, numbers < 0, "a count", "0 or more")
    if kind == "positive":
        refuse_values(table, column.name, numbers, numbers <= 0, "this target", "above 0")
    if column.words is None or not column.words.levels:
        return numbers
    values = numbers_or_categories(table, column, column.name in roles.categorical)
    if isinstance(values, TextColumn) and is_numeric:
        row = int(np.argmax((values.codes != MISSING_CODE) & np.isnan(column.numbers)))
        raise InputError(
            f"{table.cell(row, column.name)}: the target must be a number, not "
            f"{column.words.levels[column.words.codes[row]]!r}. Name another column in "
            'problem.target, or predict classes with objective = "logistic" or "softmax".'
        )
    return values


def _take_columns(numbers: Features, positions: Sequence[int]) -> Features:
    if _is_contiguous(positions):
        is_all = len(positions) == numbers.shape[1]
        return numbers if is_all else numbers[:, positions[0] : positions[-1] + 1]
    if isinstance(numbers, np.ndarray):
        return numbers.take(positions, axis=1)  # unlike indexing, this keeps rows contiguous
    return numbers[:, positions]


def _not_finite(features: Features) -> tuple[Vector, Vector, Vector]:
    """The rows, columns and values of all cells that are NaN or infinite."""
    if isinstance(features, np.ndarray):
        suspects = np.flatnonzero(~np.isfinite(features).all(axis=1))
        rows, columns = np.nonzero(~np.isfinite(features[suspects]))
        return suspects[rows], columns, features[suspects[rows], columns]
    entries = np.flatnonzero(~np.isfinite(features.data))
    rows = np.searchsorted(features.indptr, entries, side="right") - 1
    return rows, features.indices[entries], features.data[entries]


def _find_gaps(
    table: Table,
    features: Features,
    positions: Sequence[int],
    other_columns: list[tuple[str, Vector | TextColumn]],
    spec: DataSpec,
) -> Vector:
    """Which rows lack a value. Raises unless they may be dropped and some rows remain."""
    gaps = np.zeros(table.rows, dtype=bool)
    firsts = []
    blocks: list[tuple[Features, str | None]] = [(features, None)]
    for name, values in other_columns:
        if isinstance(values, TextColumn):
            values = np.where(values.codes == MISSING_CODE, np.nan, 0.0)
        blocks.append((values[:, None], name))
    for block, single in blocks:
        rows, columns, values = _not_finite(block)
        names = {at: single or table.name(positions[at]) for at in np.unique(columns)}
        for at in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{table.cell(rows[at], names[columns[at]])}: the value is infinite. "
                "Correct it or remove the row."
            )
        for at in np.flatnonzero(np.bincount(columns) == table.rows)[:1]:
            raise InputError(
                f"{table.source}: column {names[at]!r} has no values, only gaps or NaN. "
                f'Leave it out with problem.drop = ["{names[at]}"].'
            )
        if len(rows):
            gaps[rows] = True
            firsts.append((int(rows[0]), names[columns[0]]))
    if firsts and spec.missing == "refuse":
        count = int(gaps.sum())
        raise InputError(
            f"{table.cell(*min(firsts))}: the value is missing (empty or NaN). Fill it in, or set "
            f'problem.missing = "drop" to leave out {count:,} of {table.rows:,} rows.'
        )
    if gaps.all():
        raise InputError(
            f"Every row of {table.source} lacks a value, first in column {min(firsts)[1]!r}. "
            "Leave out the columns with many gaps, with problem.drop."
        )
    return gaps
