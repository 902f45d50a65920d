"""A fitted model applied to new rows, whose columns are found and encoded as in the fit."""

import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import InputError
from agent.problem.design import Design
from agent.problem.formula import parse_formula
from agent.problem.shard import Shard, TextColumn
from coordinator_bootstrap.data.cells import column_from
from coordinator_bootstrap.data.column_types import MISSING_CODE, as_categories, spelled_as
from coordinator_bootstrap.data.formula_columns import check_terms
from coordinator_bootstrap.data.table import Column, Table

Levels = Mapping[str, Sequence[str]]


class UnseenLevelWarning(UserWarning):
    """The rows to predict have a level that the fit never saw."""


def linear_scores(
    table: Table, features: Sequence[str], coefficients: Matrix, levels: Levels
) -> Matrix:
    """The `coefficients` of `features` applied to `table`, without the intercept.

    A level that is not among the fit's `levels` adds nothing, and neither does a reference.
    """
    numeric, one_hot = _locate(table, features)
    positions, weights = list(numeric.values()), coefficients.T
    is_all = positions == list(range(table.width))
    numbers = table.numbers if is_all else table.numbers[:, positions]
    scores = np.asarray(numbers @ weights[list(numeric)])
    gaps = ~np.isfinite(np.asarray(numbers.sum(axis=1)).ravel())
    for position, feature_of in one_hot.items():
        known = levels.get(table.name(position), tuple(feature_of))
        column = _known_levels(table, table.column(position), known, known[0] not in feature_of)
        gaps |= column.codes == MISSING_CODE
        for code, level in enumerate(column.levels):
            if level in feature_of:
                scores[column.codes == code] += weights[feature_of[level]]
    _refuse_gaps(table, gaps)
    return scores


def formula_terms(table: Table, formula: str, levels: Mapping[str, Sequence[str]]) -> Matrix:
    """The terms of `formula` on `table`. A level that is not in `levels` counts as the first."""
    numbers, text = {}, {}
    for name in parse_formula(formula).columns:
        column = _column(table, name)
        if name in levels:
            text[name] = _known_levels(table, column, levels[name], has_reference=True)
            _refuse_gaps(table, text[name].codes == MISSING_CODE)
        else:
            numbers[name] = column.numbers
            _refuse_gaps(table, ~np.isfinite(column.numbers))
    if not table.rows:
        raise InputError(f"There are no rows in {table.source}.")
    features = np.array([*numbers.values()]).reshape(-1, table.rows).T
    shard = Shard(features, None, tuple(numbers), text=text)
    check_terms(table, parse_formula(formula), shard, np.arange(table.rows))
    agreed = {name: tuple(known) for name, known in levels.items()}
    design = Design(tuple(numbers), len(numbers), False, agreed, formula=formula)
    return design.encode(shard)


def offsets(table: Table, name: str | None, given: Any) -> Vector | float:
    """What a model whose offset is the column `name` adds to each score, unless it is `given`."""
    if name is None and given is not None:
        raise InputError("This model was fitted without an offset.")
    if name is None:
        return 0.0
    if given is None and name not in map(table.name, range(table.width)):
        raise InputError(f"The model has an offset: give the column {name!r}, or offset=.")
    found = _column(table, name).numbers if given is None else np.asarray(given, float)
    if found.shape not in ((), (table.rows,)):
        raise InputError(f"There are {table.rows:,} rows, but offset has the shape {found.shape}.")
    _refuse_gaps(table, ~np.isfinite(found))
    return found


def columns_used(table: Table, features: Sequence[str], problem: Mapping[str, Any]) -> list[Column]:
    """The columns of `table` that a model with those `features` and that `problem` needs."""
    if formula := problem.get("formula"):
        columns = [_column(table, name) for name in parse_formula(formula).columns]
    else:
        numeric, one_hot = _locate(table, features)
        columns = [table.column(position) for position in (*numeric.values(), *one_hot)]
    return columns + ([_column(table, problem["offset"])] if problem.get("offset") else [])


def _known_levels(
    table: Table, column: Column, known: Sequence[str], has_reference: bool
) -> TextColumn:
    text = spelled_as(as_categories(column, missing=frozenset()), known)
    names = set(known)
    if unseen := [code for code, level in enumerate(text.levels) if level not in names]:
        shown = ", ".join(repr(text.levels[code]) for code in unseen[:5]) + ", …" * (
            len(unseen) > 5
        )
        effect = f"counts as the reference, {known[0]!r}" if has_reference else "adds nothing"
        warnings.warn(
            f"In {np.isin(text.codes, unseen).sum():,} of the rows predicted, the column "
            f"{column.name!r} has a level that the fit never saw ({shown}). Such a level {effect}.",
            UnseenLevelWarning,
            stacklevel=4,
        )
    return text


def _column(table: Table, name: str) -> Column:
    for position in range(table.width):
        if table.name(position) == name:
            return table.column(position)
    raise InputError(f"The data to predict has no column {name!r}.")


def _refuse_gaps(table: Table, gaps: Vector) -> None:
    if gaps.any():
        raise InputError(
            f"In {table.source}, {table.locate(int(gaps.argmax()))} has a value that is "
            "missing, infinite or not a number."
        )


def _locate(
    table: Table, features: Sequence[str]
) -> tuple[dict[int, int], dict[int, dict[str, int]]]:
    """Each numeric feature's column, and for each text column its levels' features."""
    if _goes_by_position(table, features):
        return {index: index for index in range(table.width)}, {}
    position_of = {table.name(position): position for position in range(table.width)}
    numeric: dict[int, int] = {}
    one_hot: dict[int, dict[str, int]] = {}
    for index, name in enumerate(features):
        cuts = [at for at, sign in enumerate(name) if sign == "=" and name[:at] in position_of]
        if name in position_of:
            numeric[index] = position_of[name]
        elif cuts:
            one_hot.setdefault(position_of[name[: cuts[-1]]], {})[name[cuts[-1] + 1 :]] = index
        else:
            raise InputError(f"The data to predict has no column {name.partition('=')[0]!r}.")
    return numeric, one_hot


def _goes_by_position(table: Table, features: Sequence[str]) -> bool:
    """Whether `table` holds the `features` themselves, in their order, whatever it calls them."""
    is_unnamed = all(name == f"x{index}" for index, name in enumerate(features))
    if is_unnamed and table.names is None and table.width != len(features):
        raise InputError(f"The model has {len(features)} features, not {table.width}.")
    if table.width != len(features) or table.words:
        return False
    if table.names is not None:
        shares_a_name = any(map(operator.eq, table.names, features))
        return is_unnamed and not shares_a_name and set(table.names) != set(features)
    sources = {name.partition("=")[0] for name in features}
    if sources == set(map(table.name, range(table.width))):
        return False
    indicators = (table.column(at).numbers for at, name in enumerate(features) if "=" in name)
    return all(np.isin(values, (0, 1)).all() for values in indicators)


def own_labels(classes: Sequence[Any], given: Sequence[Any]) -> Vector:
    """The classes, which the agents know as floats or text, as the caller would write them."""
    if given:
        column = column_from("", np.array(given, dtype=object))
        if isinstance(classes[0], str):
            text = spelled_as(as_categories(column, missing=frozenset()), classes)
            keys = [text.levels[code] if code != MISSING_CODE else None for code in text.codes]
        else:
            keys = column.numbers.tolist()
        label_of = dict(zip(keys, given, strict=True))
        if all(known in label_of for known in classes):
            labels = [label_of[known] for known in classes]
            return np.array(labels, dtype=None if len({*map(type, labels)}) == 1 else object)
    if all(isinstance(known, float) and known.is_integer() for known in classes):
        return np.array([int(known) for known in classes])
    return np.array([False, True] if list(classes) == ["false", "true"] else classes)
