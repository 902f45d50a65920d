"""The columns that are neither features nor the target: weights, offsets, events and strata."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Vector
from agent.config.advice import toml_text
from agent.config.spec import ColumnSpec
from agent.errors import InputError, suggest
from agent.problem.shard import TextColumn
from coordinator_bootstrap.data.column_types import MISSING_CODE, as_categories, spelled_as
from coordinator_bootstrap.data.numbers import MISSING_NUMBER
from coordinator_bootstrap.data.table import Column, Table

_EVENT_WORDS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
_CENSORED_WORDS = frozenset({"alive", "censored", "living", "survived"})


def read_row_input(table: Table, key: str, column: Column, spec: ColumnSpec) -> Vector:
    """The `column` of `table` that problem.`key` names, as numbers with NaN for a gap."""
    if key == "strata":
        codes = as_categories(column).codes
        return np.where(codes == MISSING_CODE, np.nan, codes)
    if key == "event":
        return _events(table, column, spec)
    for code, word in enumerate(column.words.levels if column.words else ()):
        if column.words and word.casefold() not in MISSING_NUMBER:
            cell = table.cell(int(np.argmax(column.words.codes == code)), column.name)
            raise InputError(f"{cell}: problem.{key} needs a number, not {word!r}.")
    if key == "row_weights":
        refuse_values(
            table, column.name, column.numbers, column.numbers < 0, "a weight", "0 or more"
        )
    return column.numbers


def refuse_values(
    table: Table, name: str, values: Vector, is_bad: Vector, what: str, rule: str
) -> None:
    """Raise an InputError for the first of the `values` of column `name` that `is_bad`.

    The message says that `what` must be `rule`.
    """
    for row in np.flatnonzero(is_bad)[:1]:
        raise InputError(
            f"{table.cell(row, name)}: {what} must be {rule}, not {values[row]:g}. "
            "Correct it or remove the row."
        )


def with_listed_levels(table: Table, column: Column, listed: tuple[str, ...]) -> TextColumn:
    """`column` as categories, each of which problem.levels has `listed`."""
    gaps = MISSING_NUMBER - {level.casefold() for level in listed}
    text = spelled_as(as_categories(column, missing=frozenset(gaps)), listed)
    for code, level in enumerate(text.levels):
        if level not in listed:
            raise InputError(
                f"{table.cell(int(np.argmax(text.codes == code)), column.name)}: {level!r} is not "
                f"in problem.levels. {suggest(level, listed)}"
            )
    return text


def event_order(levels: Sequence[str]) -> list[str]:
    """Two `levels`, with a word such as alive first. Empty unless just one is such a word."""
    censored = [level for level in levels if level.casefold() in _CENSORED_WORDS]
    is_clear = len(levels) == 2 and len(censored) == 1
    return [*censored, *(level for level in levels if level not in censored)] * is_clear


def _events(table: Table, column: Column, spec: ColumnSpec) -> Vector:
    if listed := spec.listed_levels.get(column.name):
        if len(listed) != 2:
            raise InputError(
                f"problem.levels must give {column.name!r} two values: censored, then the event."
            )
        text = with_listed_levels(table, column, listed)
        meanings = [listed.index(level) for level in text.levels]
    else:
        text = spelled_as(as_categories(column, missing=MISSING_NUMBER), ("0", "1"))
        for code, level in enumerate(text.levels):
            if level.casefold() not in _EVENT_WORDS:
                two = event_order(text.levels) or text.levels
                example = ", ".join(map(toml_text, two)) if column.words else ", ".join(two)
                raise InputError(
                    f"{table.cell(int(np.argmax(text.codes == code)), column.name)}: an event must "
                    f"be 0 or 1, not {level!r}. For another coding, list censored and then the "
                    f"event, as in problem.levels.{toml_text(column.name)} = "
                    f"[{example if len(two) == 2 else '1, 2'}]."
                )
        meanings = [_EVENT_WORDS[level.casefold()] for level in text.levels]
    return np.array([*meanings, np.nan])[text.codes]
