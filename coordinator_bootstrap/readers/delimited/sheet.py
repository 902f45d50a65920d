"""A table from rows of cells, as CSV files and workbooks hold them."""

import dataclasses
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from coordinator_bootstrap.data.cells import ColumnReader, clean_cell
from coordinator_bootstrap.data.in_memory import distinct_names
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.table import Table, Words
from coordinator_bootstrap.readers.delimited.header import (
    SAMPLE_ROWS,
    TableStart,
    find_table_start,
    is_comment,
)
from coordinator_bootstrap.readers.delimited.rows import Row

_CELLS_AT_ONCE = 50_000
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|summe?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)


class Sheet:
    """`rows` starts a new pass each time, so that no pass holds more than a block of cells."""

    def __init__(
        self, source: str, unit: str, rows: Callable[[], Iterator[Row]], spec: DataSpec
    ) -> None:
        self.source, self.unit, self._rows = source, unit, rows
        sample = list(islice(rows(), SAMPLE_ROWS))
        if not sample:
            raise InputError(f"{source} is empty.")
        self.start: TableStart = find_table_start(sample, spec, source, unit)

    def data_rows(self) -> Iterator[Row]:
        """The rows at the table's width, without comments or repeats of the header."""
        width, header = self.start.width, self.start.header
        for row in self._rows():
            if row.line < self.start.first_line or is_comment(row.cells, width):
                continue
            if len(row.cells) != width:
                row = self._pad_or_trim(row)
            # Files that were joined repeat their header.
            if header and clean_cell(row.cells[0]) == header[0] and self._is_header(row.cells):
                continue
            yield row

    def read_cells(self, decimal: str) -> Table:
        """Read the table cell by cell, with `decimal` as its decimal mark."""
        width = self.start.width
        readers = [ColumnReader(decimal) for _ in range(width)]
        values, rows = array("d"), self.data_rows()
        while block := [row.cells for row in islice(rows, _CELLS_AT_ONCE // width + 100)]:
            columns = zip(readers, zip(*block, strict=True), strict=True)
            values.frombytes(
                np.array([reader.read(cells) for reader, cells in columns]).T.tobytes()
            )
        words = {at: found for at, reader in enumerate(readers) if (found := reader.words())}
        return self.table_of(np.frombuffer(values).reshape(-1, width), words)

    def table_of(self, numbers: Matrix, words: dict[int, Words]) -> Table:
        """The table of `numbers` and of `words` by column, without padding or row labels."""
        header = self.start.header
        kept = [at for at in range(self.start.width) if not self._is_padding(at, numbers, words)]
        if header and len(kept) > 1 and _holds_row_labels(header[kept[0]], kept[0], numbers, words):
            del kept[0]
        is_contiguous = bool(kept) and kept[-1] - kept[0] == len(kept) - 1
        table = Table(
            self.source,
            numbers[:, kept[0] : kept[-1] + 1] if is_contiguous else numbers.take(kept, axis=1),
            distinct_names([header[at] for at in kept]) if header else None,
            {new: words[old] for new, old in enumerate(kept) if old in words},
        )
        self._refuse_summary_row(len(numbers), words.values())
        return dataclasses.replace(table, locate=self._locate)

    def _is_header(self, cells: Sequence[str]) -> bool:
        is_same = tuple(map(clean_cell, cells)) == self.start.header
        return is_same and any(cell.strip()[:1].isalpha() for cell in cells)

    def _pad_or_trim(self, row: Row) -> Row:
        width, header = self.start.width, self.start.header
        lacks_only_padding = header is not None and not any(header[len(row.cells) :])
        if len(row.cells) < width and lacks_only_padding:
            return Row(row.line, [*row.cells, *[""] * (width - len(row.cells))])
        if len(row.cells) > width and not any(map(clean_cell, row.cells[width:])):
            return Row(row.line, row.cells[:width])
        advice = (
            "Put quotes around a cell that holds the delimiter, or set problem.delimiter."
            if len(row.cells) > width
            else "Complete the row, or delete it if it is a note."
        )
        raise InputError(
            f"{self.source}, {self.unit} {row.line} (starting {row.cells[0][:30]!r}) has "
            f"{len(row.cells)} cell{'s' * (len(row.cells) != 1)} where the table has {width} "
            f"columns. {advice}"
        )

    def _is_padding(self, position: int, numbers: Matrix, words: dict[int, Words]) -> bool:
        header = self.start.header
        if (header and header[position]) or position in words:
            return False
        return bool(np.isnan(numbers[:1, position]).all() and np.isnan(numbers[:, position]).all())

    def _locate(self, row: int) -> str:
        line = next(islice(self.data_rows(), row, None)).line
        return f"row {line}" if self.unit == "row" else f"row {row + 1} (line {line})"

    def _refuse_summary_row(self, rows: int, columns: Iterable[Words]) -> None:
        for words in columns:
            code = words.codes[-1]
            is_alone = code >= 0 and np.count_nonzero(words.codes == code) == 1
            if is_alone and _SUMMARY.fullmatch(words.levels[code]):
                raise InputError(
                    f"{self.source}, {self._locate(rows - 1)} says {words.levels[code]!r}, so it "
                    "looks like a summary of the rows above. Delete it, or rename that cell."
                )


def _holds_row_labels(name: str, position: int, numbers: Matrix, words: dict[int, Words]) -> bool:
    """pandas and R write their row labels as a first column without a name."""
    if name not in ("", "Unnamed: 0"):
        return False
    if position in words:
        return len(words[position].levels) == len(numbers)
    return bool((numbers[:, position] % 1 == 0).all())
