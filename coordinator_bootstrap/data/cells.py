"""Sorts cells into numbers and words, one column at a time."""

import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Vector
from coordinator_bootstrap.data.numbers import parse_number
from coordinator_bootstrap.data.table import Column, Words

_NO_WORD = -1
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a]")


def clean_cell(cell: str) -> str:
    """`cell` in Unicode's composed form, without outer spaces or invisible characters."""
    if cell.isascii():
        return cell.strip().strip("\x1a")
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell).replace("\u00a0", " ")).strip()


class ColumnReader:
    """Takes a column in pieces, and keeps its words so that the caller need keep only numbers."""

    def __init__(self, decimal: str = ".") -> None:
        self._decimal = decimal
        self._rows = 0
        self._code_of: dict[str, int] = {}
        self._codes = array("i")

    def read(self, cells: Sequence[str]) -> Vector:
        """The numbers in `cells`, the column's next rows. An empty cell or a word gives NaN."""
        numbers = self._read_plain(cells)
        if numbers is None:
            parsed = {cell: self._parse(cell) for cell in dict.fromkeys(cells)}
            numbers = np.array([parsed[cell][0] for cell in cells])
            if self._code_of:
                self._pad_codes()
                self._codes.extend(parsed[cell][1] for cell in cells)
        self._rows += len(cells)
        return numbers

    def words(self, declared: bool = False) -> Words | None:
        """The words read so far, if any. `declared` marks the column as categorical."""
        if not self._code_of and not declared:
            return None
        self._pad_codes()
        return Words(tuple(self._code_of), np.array(self._codes, dtype=np.int32), declared)

    def _pad_codes(self) -> None:
        self._codes.extend([_NO_WORD] * (self._rows - len(self._codes)))

    def _read_plain(self, cells: Sequence[str]) -> Vector | None:
        joined = "".join(cells)
        # float() would take 1_000 for a number, and a thousands point for a decimal one.
        if "_" in joined or (self._decimal == "," and "." in joined):
            return None
        if self._decimal == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None

    def _parse(self, cell: str) -> tuple[float, int]:
        word = clean_cell(cell)
        if not word or word.casefold() == "nan":
            return math.nan, _NO_WORD
        if (number := parse_number(word, self._decimal)) is not None:
            return number, _NO_WORD
        if word.casefold() in ("true", "false"):  # every program has its own case for these
            word = word.casefold()
        return math.nan, self._code_of.setdefault(word, len(self._code_of))


def cell_text(value: Any) -> str:
    """The Python object `value` as a CSV file would hold it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.floating):
        value = float(value)
    is_missing = value is None or type(value).__name__ in ("NAType", "NaTType")
    return "" if is_missing else str(value)


def column_from(name: str, values: Vector, declared: bool = False) -> Column:
    """The column `name`, from the one-dimensional array `values` of any type.

    `declared` says that the source itself calls the column categorical.
    """
    if values.dtype.kind in "iuf" and not declared:
        return Column(name, values.astype(np.float64, copy=False))
    reader = ColumnReader()
    numbers = reader.read([cell_text(value) for value in values])
    return Column(name, numbers, reader.words(declared))
