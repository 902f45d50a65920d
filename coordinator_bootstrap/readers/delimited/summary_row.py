"""Recognizes a last row that sums up the others, as spreadsheets often have."""

import re
from collections.abc import Iterable

import numpy as np

from agent.arrays import Matrix
from coordinator_bootstrap.data.table import Words

_LABEL = re.compile(r"(grand |sub)?totals?:?|summe?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_FEWEST_TERMS = 4


def summary_label(columns: Iterable[Words]) -> str | None:
    """A word such as Total that only the last row of one of the `columns` has."""
    for words in columns:
        code = words.codes[-1]
        is_alone = code >= 0 and np.count_nonzero(words.codes == code) == 1
        if is_alone and _LABEL.fullmatch(words.levels[code]):
            return str(words.levels[code])
    return None


def holds_sums(numbers: Matrix, has_label: bool) -> bool:
    """Whether each of the last row's `numbers` is the sum of its column.

    One column can add up by chance, so it takes two unless the row `has_label` or other gaps.
    """
    filled, telling = np.flatnonzero(np.isfinite(numbers[-1])), 0
    for at in filled:
        above = numbers[:-1, at][np.isfinite(numbers[:-1, at])]
        with np.errstate(over="ignore", invalid="ignore"):
            # The cells may have been rounded after they were added.
            slack = 1e-4 * np.abs(above).sum() if (above % 1).any() else 0.0
            if not abs(above.sum() - numbers[-1, at]) <= slack < np.inf:
                return False
        if np.count_nonzero(above) >= _FEWEST_TERMS and abs(numbers[-1, at]) > 10 * slack:
            telling += 1
    lacks_numbers = np.isfinite(numbers[0]).sum() > len(filled)
    return telling >= (1 if has_label or lacks_numbers else 2)


def without_last_row(columns: dict[int, Words]) -> dict[int, Words]:
    """`columns` without their last row, and without a word that only it has."""
    shorter = {}
    for at, words in columns.items():
        codes = words.codes[:-1]
        # Words are numbered as they first occur.
        if levels := words.levels[: codes.max(initial=-1) + 1]:
            shorter[at] = Words(levels, codes, words.declared)
    return shorter
