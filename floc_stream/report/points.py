"""A series' records as the points of its chart. A point is one record, or summarises several."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from floc_stream.detection.method import IS_SETTLING, IS_STOPPED
from floc_stream.report.recording import IS_DOUBTFUL, IS_SKIPPED, IS_WARMING, is_in_context

_GAP_SPACINGS = 4  # A longer wait between two records is drawn as a gap.
_LARGEST_VALUE = 1e100  # Leaves room for sums.
MOST_SHADED_SPANS = 1000


class Axis:
    """Where each record lies along a chart: at its time in seconds, or else at its number."""

    def __init__(self, rows: np.ndarray) -> None:
        times = rows["time"] / 1e6
        # A time far ahead that the next record does not confirm was a wrong one.
        is_wrong = (rows["flags"] & IS_DOUBTFUL > 0) & (times > np.append(times[1:], -np.inf))
        numbers = np.arange(len(rows), dtype=float)
        if is_wrong.any():
            times = np.interp(numbers, numbers[~is_wrong], times[~is_wrong])
        # Where the clock stood still or was set back, only the order of the records can be drawn.
        self.is_time = bool(
            len(rows) == 1 or (times[-1] > times[0] and (np.diff(times) >= 0).all())
        )
        self.positions = times if self.is_time else numbers
        self._counted = np.flatnonzero(rows["flags"] & IS_SKIPPED == 0)

    def row_of(self, index: int) -> int:
        """The row of the record with this event `index`, which counts only judged records."""
        return int(self._counted[min(index, len(self._counted) - 1)]) if len(self._counted) else 0

    def index_of(self, row: int) -> int:
        return int(np.searchsorted(self._counted, row))

    def position_of(self, time: float, index: int) -> float:
        return time if self.is_time else self.row_of(index)

    def spans_where(self, is_wanted: np.ndarray) -> list[list[float]]:
        """The start and end positions of the longest runs of rows in which `is_wanted` holds."""
        edges = np.flatnonzero(np.diff(is_wanted, prepend=False, append=False))
        spans = self.positions[edges.clip(max=len(is_wanted) - 1)].reshape(-1, 2)
        return spans[np.argsort(spans[:, 0] - spans[:, 1])[:MOST_SHADED_SPANS]].tolist()


def warm_ups(rows: np.ndarray, axis: Axis) -> list[list[float]]:
    is_warming = rows["flags"] & IS_WARMING > 0
    return axis.spans_where(
        is_warming & (rows["reason"] == 0) if is_in_context(rows) else is_warming
    )


def points_of(rows: np.ndarray, axis: Axis, count: int, raw: Sequence[slice]) -> dict[str, Any]:
    """About `count` points, besides one for each record in the `raw` stretches.

    Columns hold integer multiples of `unit`, which compress well. assets/details.js reads them.
    """
    positions = axis.positions
    follows_gap = _follows_gap(positions, count)
    begins = follows_gap | (np.arange(len(rows)) % -(-len(rows) // count) == 0)
    for stretch in raw:
        begins[stretch.start : stretch.stop + 1] = True
    starts = np.flatnonzero(begins)
    counts = np.diff(starts, append=len(rows))

    values, expected = (
        rows[name].clip(-_LARGEST_VALUE, _LARGEST_VALUE) for name in ("value", "expected")
    )
    # Readings of a stopped or settling unit lie far from the rest. A point that has nothing else
    # is idle, and does not count for the scale. Any other point leaves them out.
    is_idle = np.zeros(len(starts), bool)
    if is_in_context(rows):
        are_idle = np.isin(rows["reason"], (IS_STOPPED, IS_SETTLING))
        is_idle = np.logical_and.reduceat(are_idle, starts)
        values[are_idle & ~np.repeat(is_idle, counts)] = np.nan
    columns = {
        "least": np.fmin.reduceat(values, starts),
        "most": np.fmax.reduceat(values, starts),
        "expected": _means(expected, starts),
        "low": np.fmin.reduceat(expected - rows["below"], starts),
        "high": np.fmax.reduceat(expected + rows["above"], starts),
    }
    if is_in_context(rows) and not np.isnan(rows["group"]).all():
        columns["group"] = _means(values + rows["group"], starts)
        columns["groupLow"] = np.fmin.reduceat(values + rows["group_low"], starts)
        columns["groupHigh"] = np.fmax.reduceat(values + rows["group_high"], starts)
    in_scale = is_idle if is_idle.all() else ~is_idle
    unit = _unit_of(columns["least"][in_scale], columns["most"][in_scale])
    ticks = np.rint(positions * 1000)
    return {
        "unit": unit,
        "starts": _rounded(np.diff(ticks[starts], prepend=0)),
        "lengths": _rounded(ticks[starts + counts - 1] - ticks[starts]),
        "counts": counts.tolist(),
        "gaps": np.flatnonzero(follows_gap[starts]).tolist(),
        "idle": np.flatnonzero(is_idle).tolist(),
        **{name: _rounded(column / unit) for name, column in columns.items()},
    }


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The mean of the known values from each start to the next; NaN where there is none."""
    is_known = ~np.isnan(values)
    counts = np.add.reduceat(is_known, starts, dtype=float)
    return np.add.reduceat(np.where(is_known, values, 0), starts) / np.where(counts, counts, np.nan)


def _follows_gap(positions: np.ndarray, most: int) -> np.ndarray:
    """Mask the records that follow a gap.

    Only the `most // 2` longest gaps count, so that records which come at random make few points.
    """
    waits, follows = np.diff(positions, prepend=positions[0]), np.zeros(len(positions), bool)
    if len(positive := waits[waits > 0]):
        # A wait is compared with its neighbours too, since a series may change its interval.
        around = np.minimum(np.roll(waits, 1), np.roll(waits, -1))
        gaps = np.flatnonzero(waits > _GAP_SPACINGS * np.maximum(np.median(positive), around))
        follows[gaps[np.argsort(-waits[gaps])[: most // 2]]] = True
    return follows


def _unit_of(least: np.ndarray, most: np.ndarray) -> float:
    """A power of ten to round to: at most 1/1000 of the range of the values, without outliers."""
    values = np.concatenate([least, most])
    if not len(values := values[~np.isnan(values)]):
        return 1.0
    low, high = np.quantile(values, [0.1, 0.9]).tolist()
    height = high - low or abs(high) / 100 or float(np.ptp(values)) or 1.0
    return 10.0 ** max(math.floor(math.log10(height)) - 3, -200)


def _rounded(numbers: np.ndarray) -> list[int | None]:
    return [int(each) if math.isfinite(each) else None for each in np.rint(numbers).tolist()]
