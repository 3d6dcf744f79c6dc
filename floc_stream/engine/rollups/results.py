"""A measure's values in some windows, and the array operations that its parts share."""

from typing import NamedTuple

import numpy as np


class Results(NamedTuple):
    """One value for each window and group that has any, in the order of those."""

    windows: np.ndarray
    groups: np.ndarray
    values: np.ndarray

    def where(self, rows: np.ndarray) -> "Results":
        return Results(self.windows[rows], self.groups[rows], self.values[rows])

    def codes(self) -> np.ndarray:
        """One rising number for each row. A window's number has under 40 bits."""
        return self.windows * (1 << 22) + self.groups


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """The first row of each run in which all of the columns stay the same."""
    is_first = np.zeros(len(columns[0]), bool)
    is_first[:1] = True
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_first)


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All of these ranges in a row: which range each number is from, and the number."""
    lengths = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]


def totals(windows: np.ndarray, groups: np.ndarray, values: np.ndarray) -> Results:
    """The sum for each window and group. Rows are added in the order in which they are given."""
    order = np.lexsort((groups, windows))
    windows, groups, values = windows[order], groups[order], values[order]
    starts = run_starts(windows, groups)
    return Results(windows[starts], groups[starts], np.add.reduceat(values, starts))


def divided(above: Results, below: Results, is_absent_zero: bool) -> Results:
    """A ratio has a value where its divisor has one that is not zero."""
    values = np.full(len(below.values), 0.0 if is_absent_zero else np.nan)
    _, own, theirs = np.intersect1d(below.codes(), above.codes(), True, True)
    values[own] = above.values[theirs]
    with np.errstate(all="ignore"):
        ratios = below._replace(values=values / below.values)
    return ratios.where(np.isfinite(ratios.values))
