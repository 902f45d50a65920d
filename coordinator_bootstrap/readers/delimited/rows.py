"""The rows of a CSV-like file, streamed, whatever separates their cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from agent.errors import InputError
from coordinator_bootstrap.data.cells import clean_cell
from coordinator_bootstrap.data.numbers import is_number
from coordinator_bootstrap.readers.text import open_text

WHITESPACE = " "
# A comma is often a decimal mark and a space often part of a name, so they lose ties.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 100
_SAMPLE_CELLS = 20
_END = "\ufdd0"  # a noncharacter, which no file holds


class Row(NamedTuple):
    """The cells of one row, and its line number in the file."""

    line: int
    cells: Sequence[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that is not empty."""
        return max(at for at, cell in enumerate(self.cells) if cell) + 1

    def cleaned(self) -> "Row":
        """The row with `clean_cell` applied to every cell."""
        return Row(self.line, [clean_cell(cell) for cell in self.cells])


def most_common_count(counts: Iterable[int]) -> int:
    """The most common of `counts`. Later rows break a tie, since titles come first."""
    return Counter(reversed(list(counts))).most_common(1)[0][0]


@dataclass(frozen=True)
class DelimitedFile:
    """A text file whose encoding and delimiter are known."""

    path: Path
    encoding: str
    delimiter: str
    skip_lines: int = 0

    def lines(self) -> Iterator[str]:
        """The file's lines after the skipped ones."""
        with open_text(self.path, self.encoding) as stream:
            first = stream.readline().lstrip("\ufeff")
            yield from islice(chain([first], stream), self.skip_lines, None)

    def rows(self) -> Iterator[Row]:
        """Every row with something in it. Cells are not trimmed."""
        reader = csv.reader(
            _prepare(chain(self.lines(), [_END]), self.delimiter),
            delimiter=self.delimiter,
            skipinitialspace=True,
        )
        line = self.skip_lines + 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    break
                if any(map(clean_cell, cells)):
                    yield Row(line, cells)
                line = self.skip_lines + reader.line_num + 1
        except csv.Error:
            pass  # a cell that runs on for 128 kB
        raise InputError(f'{self.path}, line {line}: a quote (") opens and is never closed.')


def open_delimited(
    path: Path, encoding: str, delimiter: str | None = None, skip_lines: int = 0
) -> DelimitedFile:
    """The file `path` in `encoding`, after `skip_lines`. A `delimiter` of None is detected."""
    file = DelimitedFile(path, encoding, ",", skip_lines)
    head = list(islice(filter(str.strip, file.lines()), _SAMPLE_LINES))
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', next(file.lines(), ""), re.IGNORECASE):  # Excel's
        file, delimiter = replace(file, skip_lines=skip_lines + 1), delimiter or hint[1]
    if delimiter is None:
        return replace(file, delimiter=_detect_delimiter(head))
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(
            f'problem.delimiter must be one character, such as ";", or "tab", not {delimiter!r}.'
        )
    return replace(file, delimiter=delimiter)


def _prepare(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    if delimiter == WHITESPACE:
        return (line.replace("\t", " ").strip() for line in lines)
    return lines


def _detect_delimiter(lines: list[str]) -> str:
    lines = [line for line in lines if not line.startswith("#")] or lines
    scores = {delimiter: _score(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ";"  # one column, in which a comma is no delimiter


def _score(lines: list[str], delimiter: str) -> float:
    """High where rows come out equally long and their cells are whole numbers or names."""
    try:
        rows = list(
            csv.reader(_prepare(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error:
        return 0
    lengths = [len(row) for row in rows]
    width = most_common_count(lengths or [0])
    if width < 2:
        return 0
    cells = [clean_cell(cell) for row in rows if len(row) == width for cell in row[:_SAMPLE_CELLS]]
    others = [other for other in _DELIMITERS[:-1] if other != delimiter]
    # A spaced comma leaves "1," behind, which would pass for a number.
    numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
    broken = sum(
        cell.endswith(",") or (any(other in cell for other in others) and not is_number(cell))
        for cell in cells
    )
    return max(lengths.count(width) / len(rows) + (numbers / 2 - broken) / len(cells), 0.01)
