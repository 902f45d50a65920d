"""Is a column numbers or categories? What could be a slip of the hand is refused, not encoded."""

import re

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.problem.shard import TextColumn
from coordinator_bootstrap.data.numbers import MISSING_ANYWHERE, MISSING_NUMBER, parse_number
from coordinator_bootstrap.data.table import Column, Table, Words

MISSING_CODE = -1
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}\b.*|\d{1,2}:\d\d(:\d\d)?.*")
_QUANTITY = re.compile(r"[-+]?\d[\d.,]*\s*([^\d\s.,]+[23]?)")
_FEWEST_ROWS_OF_IDS = 10


def numbers_or_categories(table: Table, column: Column, categorical: bool) -> Vector | TextColumn:
    """`column` as numbers or as categories, with NaN or MISSING_CODE where a value is missing.

    Args:
        table: The column's table, for messages.
        column: The cells as they were read.
        categorical: Whether the config asks for categories, whatever the cells hold.
    """
    words = column.words
    if categorical or (words and words.declared):
        return as_categories(column, missing=frozenset())
    if words is None or all(level.casefold() in MISSING_NUMBER for level in words.levels):
        return column.numbers
    _refuse_text_among_numbers(table, column, words)
    text = as_categories(column)
    _refuse_suspicious_levels(table, column.name, text)
    return text


def as_categories(column: Column, missing: frozenset[str] = MISSING_ANYWHERE) -> TextColumn:
    """`column` as categories. The words in `missing`, in lower case, stand for no value.

    Levels are sorted, and a number has one spelling, so that separate files agree.
    """
    words = column.words or Words((), np.full(len(column.numbers), MISSING_CODE))
    has_number = ~np.isnan(column.numbers)
    distinct, which = np.unique(column.numbers[has_number], return_inverse=True)
    spelled = [*words.levels, *map(_number_text, distinct.tolist())]
    codes = words.codes.copy()
    codes[has_number] = len(words.levels) + which
    levels = sorted({level for level in spelled if level.casefold() not in missing})
    code_of = {level: code for code, level in enumerate(levels)}
    # The extra last entry is where MISSING_CODE, as an index, lands.
    recode = [*(code_of.get(level, MISSING_CODE) for level in spelled), MISSING_CODE]
    return TextColumn(tuple(levels), np.array(recode, dtype=np.int32)[codes])


def refuse_identifier(table: Table, name: str, text: TextColumn) -> None:
    """Raise an InputError if `text`, the column `name` of `table`, differs in nearly every row."""
    rows = len(text.codes)
    if rows >= _FEWEST_ROWS_OF_IDS and len(text.levels) >= 0.9 * rows:
        raise InputError(
            f"{table.source}: column {name!r} has {len(text.levels):,} different texts in "
            f"{rows:,} rows, such as {text.levels[0]!r}, so it looks like an id or a note. "
            f"{_drop_or_keep(name)}"
        )


def _number_text(number: float) -> str:
    return str(int(number)) if number.is_integer() else repr(number)


def _drop_or_keep(name: str) -> str:
    return (
        f'Leave it out with problem.drop = ["{name}"], or, if its values are categories, '
        f'set problem.categorical = ["{name}"].'
    )


def _refuse_text_among_numbers(table: Table, column: Column, words: Words) -> None:
    is_real = np.array([*(level.casefold() not in MISSING_NUMBER for level in words.levels), False])
    strays = np.flatnonzero(is_real[words.codes])
    numbers = np.count_nonzero(~np.isnan(column.numbers))
    other_mark = [
        code
        for code, level in enumerate(words.levels)
        if is_real[code] and any(parse_number(level, mark) is not None for mark in ".,")
    ]
    if other_mark:
        row = int(np.argmax(words.codes == other_mark[0]))
        raise InputError(
            f"{table.cell(row, column.name)}: {words.levels[other_mark[0]]!r} has another decimal "
            "mark than the rest of the table. Write all numbers one way, or set problem.decimal; "
            f'if the values are categories, set problem.categorical = ["{column.name}"].'
        )
    all_have_digits = all(re.search(r"\d", words.levels[code]) for code in np.flatnonzero(is_real))
    if numbers >= len(strays) or (numbers and all_have_digits):
        more = f" ({len(strays) - 1:,} more like it follow)" if len(strays) > 1 else ""
        raise InputError(
            f"{table.cell(strays[0], column.name)}: {words.levels[words.codes[strays[0]]]!r} is "
            f"not a number, as other values of the column are{more}. Correct it, or, if the "
            f'values are categories, set problem.categorical = ["{column.name}"].'
        )


def _refuse_suspicious_levels(table: Table, name: str, text: TextColumn) -> None:
    start = f"{table.source}: column {name!r} holds"
    if all(_DATE.fullmatch(level) for level in text.levels):
        raise InputError(
            f"{start} dates or times, such as {text.levels[0]!r}, which are not turned into "
            f"numbers. {_drop_or_keep(name)}"
        )
    units = {match and match[1] for match in map(_QUANTITY.fullmatch, text.levels)}
    if len(text.levels) > 1 and len(units) == 1 and None not in units:
        raise InputError(
            f"{start} numbers with a unit, such as {text.levels[0]!r}. Remove the unit, or, if "
            f'the values are categories, set problem.categorical = ["{name}"].'
        )
    first_spelled: dict[str, int] = {}
    for code, level in enumerate(text.levels):
        twin = first_spelled.setdefault(level.casefold(), code)
        if twin != code:
            rare, usual = sorted((code, twin), key=lambda c: np.count_nonzero(text.codes == c))
            raise InputError(
                f"{table.cell(int(np.argmax(text.codes == rare)), name)}: {text.levels[rare]!r} "
                f"is written {text.levels[usual]!r} elsewhere. Write it one way, or, if they "
                f'differ, set problem.categorical = ["{name}"].'
            )
