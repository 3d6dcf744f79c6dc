"""A measure's values in some windows, and the array operations that its parts share."""

from typing import NamedTuple

import numpy as np


class Results(NamedTuple):
    """One value for each window and group that has one, sorted by window and then by group."""

    windows: np.ndarray
    groups: np.ndarray
    values: np.ndarray

    def where(self, rows: np.ndarray) -> "Results":
        return Results(self.windows[rows], self.groups[rows], self.values[rows])

    def codes(self) -> np.ndarray:
        """One integer for each row that sorts as (window, group). A window has under 40 bits."""
        return self.windows * (1 << 22) + self.groups


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """The first row of each run in which all of the columns stay the same."""
    is_first = np.zeros(len(columns[0]), bool)
    is_first[:1] = True
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_first)


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate the ranges [start, stop). Returns each number's range index, and the numbers."""
    lengths = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]


def totals(windows: np.ndarray, groups: np.ndarray, values: np.ndarray) -> Results:
    """The sum for each window and group. Rows are added in the order in which they are given."""
    order = np.lexsort((groups, windows))
    windows, groups, values = windows[order], groups[order], values[order]
    starts = run_starts(windows, groups)
    return Results(windows[starts], groups[starts], np.add.reduceat(values, starts))


def divided(numerator: Results, denominator: Results, is_absent_zero: bool) -> Results:
    """The ratios, wherever the denominator has a value that is not zero.

    A missing numerator counts as zero if `is_absent_zero`, and otherwise gives no ratio.
    """
    values = np.full(len(denominator.values), 0.0 if is_absent_zero else np.nan)
    _, denominator_rows, numerator_rows = np.intersect1d(
        denominator.codes(), numerator.codes(), True, True
    )
    values[denominator_rows] = numerator.values[numerator_rows]
    with np.errstate(all="ignore"):
        ratios = denominator._replace(values=values / denominator.values)
    return ratios.where(np.isfinite(ratios.values))
