"""CSV and TSV. Plain numbers are left to NumPy's C reader; any other table goes cell by cell."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from coordinator_bootstrap.data.layout import SAMPLE_ROWS, Layout
from coordinator_bootstrap.data.sheet import Sheet
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.table import Table, require_memory_for_table
from coordinator_bootstrap.files.delimited import WHITESPACE, Delimited, Row, open_delimited
from coordinator_bootstrap.files.numbers import weigh_decimal_marks
from coordinator_bootstrap.files.text import TextSize, tidy


def read_csv(path: Path, spec: DataSpec, encoding: str, size: TextSize) -> Table:
    file = open_delimited(path, encoding, spec.delimiter, spec.skip_lines or 0)
    sheet = Sheet(str(path), "line", file.rows, spec)
    require_memory_for_table(
        path, size.lines - (sheet.layout.header is not None), sheet.layout.width
    )
    sample = list(islice(sheet.data_rows(), SAMPLE_ROWS))
    decimal = spec.decimal or weigh_decimal_marks(_cells(sample))[0]
    # Where commas separate the cells, a bare 1.234 is not how anyone writes 1234.
    point_is_safe = file.delimiter in (",", WHITESPACE)
    numbers = _read_plain(file, sheet.layout, decimal or ("." if point_is_safe else None))
    if numbers is not None:
        return sheet.table_of(numbers, {})
    return sheet.read_cells(decimal or find_decimal(sheet, sheet.data_rows(), point_is_safe))


def find_decimal(sheet: Sheet, rows: Iterator[Row], point_is_safe: bool) -> str:
    """Reads on until some number can have only one mark."""
    doubt = None
    while block := list(islice(rows, SAMPLE_ROWS)):
        proven, either_way = weigh_decimal_marks(_cells(block))
        if proven:
            return proven
        if either_way and not doubt and not (point_is_safe and "." in either_way):
            doubt = either_way, next(row.line for row in block if either_way in _cells([row]))
    if doubt:
        cell, line = doubt
        raise InputError(
            f"{sheet.source}, {sheet.unit} {line}: the mark in {cell!r} could set off decimals or "
            'thousands, and no other number tells. Set problem.decimal = "." or ",".'
        )
    return "."


def _cells(rows: Iterable[Row]) -> Iterator[str]:
    return (tidy(cell) for row in rows for cell in row.cells)


def _read_plain(file: Delimited, layout: Layout, decimal: str | None) -> Matrix | None:
    """None unless every row is nothing but numbers. With no `decimal`, whole numbers."""
    lines: Iterator[str] = islice(file.lines(), layout.first_line - 1 - file.skip_lines, None)
    if decimal == "," == file.delimiter:
        return None
    if decimal != ".":
        lines = _with_points(lines, forbidden="." if decimal else ".,")
    try:
        numbers = np.loadtxt(
            lines,
            delimiter=None if file.delimiter == WHITESPACE else file.delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except InputError:
        raise
    except ValueError:
        return None
    return numbers if numbers.shape[1] == layout.width else None


def _with_points(lines: Iterable[str], forbidden: str) -> Iterator[str]:
    for line in lines:
        if any(mark in line for mark in forbidden):
            raise ValueError("not plain numbers")
        yield line.replace(",", ".")
