"""Recognizes last rows that sum up the others, as spreadsheets often have."""

import re
from collections.abc import Collection, Iterable
from itertools import takewhile

import numpy as np

from agent.arrays import Matrix, Vector
from coordinator_bootstrap.data.table import Words

_LABEL = re.compile(r"(grand |sub)?totals?:?|summe?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|gesamt:?", re.IGNORECASE)
_FEWEST_TERMS = 4
_MOST_ROWS = 3
_ROUNDING = 1e-4


def summary_label(columns: Iterable[Words], row: int) -> str | None:
    """A word such as Total that only this `row` of one of the `columns` has."""
    for words in columns:
        code = words.codes[row]
        is_label = code >= 0 and _LABEL.fullmatch(words.levels[code])
        if is_label and np.count_nonzero(words.codes == code) == 1:
            return str(words.levels[code])
    return None


def labelled_rows(columns: Collection[Words], rows: int) -> int:
    """How many of the last of all `rows` have a `summary_label` in one of the `columns`."""
    from_last = range(1, min(_MOST_ROWS, rows - 1) + 1)
    return len([*takewhile(lambda back: summary_label(columns, -back), from_last)])


def find_total(columns: Iterable[Words]) -> tuple[int, str] | None:
    """The first row, anywhere in the `columns`, that calls itself a total, and its word."""
    for words in columns:
        for code, level in enumerate(words.levels):
            if _TOTAL.fullmatch(level):
                rows = np.flatnonzero(words.codes == code)
                # In many rows, "total" may be a category like any other.
                if len(rows) == 1 or level.casefold().startswith("sub"):
                    return int(rows[0]), level
    return None


def rows_with_sums(numbers: Matrix, columns: Collection[Words]) -> int:
    """How many of the last rows of `numbers` are a summary that is proved by a row of sums.

    The others of them have a label in the `columns`, or hold the means.
    """
    if _rules_out_sums(numbers):
        return 0
    for count in range(1, min(_MOST_ROWS, len(numbers) - 1) + 1):
        data, last = numbers[:-count], range(-count, 0)
        labelled = {row for row in last if summary_label(columns, row)}
        others = {
            row for row in last if row not in labelled and not _holds_means(data, numbers[row])
        }
        candidates = () if len(others) > 1 else others or last
        if any(_holds_sums(data, numbers[row], row in labelled) for row in candidates):
            return count
    return 0


def _rules_out_sums(numbers: Matrix) -> bool:
    """One pass over one column settles it for most tables."""
    last = numbers[-_MOST_ROWS:]
    for at in np.flatnonzero(np.isfinite(last).all(axis=0))[:1]:
        above = numbers[:-_MOST_ROWS, at].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            leeway = _ROUNDING * np.nansum(np.abs(above)) + 2 * np.abs(last[:, at]).sum()
            return bool(abs(np.nansum(above)) > leeway)
    return False


def _holds_means(data: Matrix, row: Vector) -> bool:
    for at in np.flatnonzero(np.isfinite(row)):
        above = data[:, at][np.isfinite(data[:, at])]
        with np.errstate(over="ignore", invalid="ignore"):
            if not (above.size and abs(above.mean() - row[at]) <= 0.05 * above.std()):
                return False
    return True


def _holds_sums(data: Matrix, row: Vector, has_label: bool) -> bool:
    """One column can add up by chance, so it takes two unless the row has a label or other gaps."""
    filled, telling = np.flatnonzero(np.isfinite(row)), 0
    for at in filled:
        above = data[:, at][np.isfinite(data[:, at])]
        with np.errstate(over="ignore", invalid="ignore"):
            # The cells may have been rounded after they were added.
            slack = _ROUNDING * np.abs(above).sum() if (above % 1).any() else 0.0
            if not abs(above.sum() - row[at]) <= slack < np.inf:
                return False
        if np.count_nonzero(above) >= _FEWEST_TERMS and abs(row[at]) > 10 * slack:
            telling += 1
    lacks_numbers = np.isfinite(data[0]).sum() > len(filled)
    return telling >= (1 if has_label or lacks_numbers else 2)


def without_last_rows(columns: dict[int, Words], count: int) -> dict[int, Words]:
    """`columns` without their last `count` rows, and without a word that only those have."""
    shorter = {}
    for at, words in columns.items():
        codes = words.codes[:-count]
        # Words are numbered as they first occur.
        if levels := words.levels[: codes.max(initial=-1) + 1]:
            shorter[at] = Words(levels, codes, words.declared)
    return shorter
