"""Detects whether a table writes its decimals with a point or with a comma."""

from collections.abc import Iterable, Iterator
from itertools import islice

from agent.config.advice import FixableError
from coordinator_bootstrap.data.cells import clean_cell
from coordinator_bootstrap.data.numbers import detect_decimal_mark
from coordinator_bootstrap.readers.delimited.header import SAMPLE_ROWS
from coordinator_bootstrap.readers.delimited.rows import Row
from coordinator_bootstrap.readers.delimited.sheet import Sheet


def find_decimal(
    sheet: Sheet, rows: Iterator[Row], point_is_decimal: bool, likely: str = "."
) -> str | None:
    """The decimal mark of the first of `rows` with numbers that can have only one, if any.

    Args:
        sheet: The table, for messages.
        rows: Its rows of data.
        point_is_decimal: Whether a bare 1.234 can be trusted not to mean 1234.
        likely: The mark to suggest if no number tells.
    """
    first_ambiguous = None
    while block := list(islice(rows, SAMPLE_ROWS)):
        proven, ambiguous = detect_decimal_mark(cells_of(block))
        if proven:
            return proven
        if ambiguous and not first_ambiguous and not (point_is_decimal and "." in ambiguous):
            first_ambiguous = (
                ambiguous,
                next(row.line for row in block if ambiguous in cells_of([row])),
            )
    if first_ambiguous:
        cell, line = first_ambiguous
        raise FixableError(
            f"{sheet.source}, {sheet.unit} {line}: the mark in {cell!r} could set off decimals or "
            'thousands, and no other number tells. Set problem.decimal = "." or ",".',
            {"decimal": likely},
            f"guessed, since {cell!r} can be read in two ways",
        )
    return None


def cells_of(rows: Iterable[Row]) -> Iterator[str]:
    """Every cell of `rows`, cleaned."""
    return (clean_cell(cell) for row in rows for cell in row.cells)
