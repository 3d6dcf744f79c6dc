"""Which planned windows each series has, and where a record's time lies among them.

Times are microseconds since the epoch.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.engine.observations import LONG_AGO
from floc_stream.engine.planned.settings import PlannedWindow
from floc_stream.engine.rules import matcher_of
from floc_stream.text import series_name

LATEST_WINDOW = np.dtype([("start", "i8"), ("end", "i8"), ("is_for_all", "?")])
"""The last planned span that began at or before a record's time.

`is_for_all` is true if the span is the same for every series.
"""
NO_WINDOWS = np.empty(0, LATEST_WINDOW)

_WEEK = 7 * 86400 * 10**6
_PERIOD = 4 * _WEEK  # Recurring windows are expanded for this long at a time.


class Schedule:
    """The union of some windows."""

    def __init__(self, windows: Sequence[PlannedWindow]) -> None:
        self._windows = windows
        self._expanded: dict[int, np.ndarray] = {}

    def latest(self, times: np.ndarray) -> np.ndarray:
        """For each time, the start and the end of the last span that has begun."""
        periods = times // _PERIOD
        if periods.min() == periods.max():
            return self._latest_in(int(periods[0]), times)
        found = np.empty((len(times), 2), np.int64)
        for period in np.unique(periods).tolist():
            found[periods == period] = self._latest_in(period, times[periods == period])
        return found

    def between(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The planned parts of a range, in order."""
        for period in range(start // _PERIOD, end // _PERIOD + 1):
            low, high = max(start, period * _PERIOD), min(end, (period + 1) * _PERIOD)
            spans = self._spans_in(period)
            overlapping = spans[(spans[:, 1] > low) & (spans[:, 0] < high)]
            yield from map(tuple, overlapping.clip(low, high).tolist())

    def planned_within(self, start: int, unplanned: int, horizon: int) -> int:
        """How much planned time passes from `start` until `unplanned` time has passed outside it.

        A window may never end, so none is counted past `horizon`.
        """
        planned, counted_to = 0, start
        while counted_to < (reached := min(start + unplanned + planned, horizon)):
            # The span that is reached is taken whole, so that a long one needs few rounds.
            end = max(reached, min(int(self.latest(np.array([reached - 1]))[0, 1]), horizon))
            planned += sum(high - low for low, high in self.between(counted_to, end))
            counted_to = end
        return planned

    def _latest_in(self, period: int, times: np.ndarray) -> np.ndarray:
        spans = self._spans_in(period)
        return spans[np.searchsorted(spans[:, 0], times, side="right") - 1]

    def _spans_in(self, period: int) -> np.ndarray:
        if period not in self._expanded:
            self._expanded[period] = self._expand(period)
        return self._expanded[period]

    def _expand(self, period: int) -> np.ndarray:
        """The merged spans of a period and of the week before it.

        A sentinel span in the far past comes first, so that every time has a latest span.
        """
        low, high = period * _PERIOD - _WEEK, (period + 1) * _PERIOD
        spans = (span for each in self._windows for span in _spans_of(each, low, high))
        merged = [[LONG_AGO, LONG_AGO]]
        for start, end in sorted(spans):
            if start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], end)
            elif start < end:
                merged.append([start, end])
        return np.array(merged, np.int64)


class Schedules:
    """Series that the same windows match share a schedule, which has a number."""

    def __init__(self, windows: Sequence[PlannedWindow]) -> None:
        by_patterns = defaultdict(list)
        for window in windows:
            by_patterns[window.patterns].append(window)
        self._common_windows = by_patterns.pop(("*",), [])
        self._groups = [
            (matcher_of(patterns), group_windows) for patterns, group_windows in by_patterns.items()
        ]
        self._numbers: dict[tuple[int, ...], int] = {(): 0}
        self._schedules = [Schedule(self._common_windows)]
        self._has_any = bool(windows)

    def __bool__(self) -> bool:
        return self._has_any

    def __getitem__(self, number: int) -> Schedule:
        return self._schedules[number]

    def numbers_of(self, keys: list[bytes]) -> np.ndarray:
        """The number of each series' schedule. Schedule 0 has only the windows of all series."""
        if not self._groups:
            return np.zeros(len(keys), np.int64)
        return np.array([self._number_of(series_name(key)) for key in keys], np.int64)

    def latest(self, numbers: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A LATEST_WINDOW for each time, in the schedule of that number."""
        if not self._has_any or not len(times):
            return NO_WINDOWS
        common_spans = self._schedules[0].latest(times)
        spans, order = common_spans.copy(), np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if number := int(numbers[rows[0]]):
                spans[rows] = self._schedules[number].latest(times[rows])
        found = np.empty(len(times), LATEST_WINDOW)
        found["start"], found["end"] = spans.T
        found["is_for_all"] = (spans == common_spans).all(axis=1)
        return found

    def _number_of(self, name: str) -> int:
        groups = tuple(index for index, (matches, _) in enumerate(self._groups) if matches(name))
        if groups not in self._numbers:
            group_windows = [window for index in groups for window in self._groups[index][1]]
            self._numbers[groups] = len(self._schedules)
            self._schedules.append(Schedule([*self._common_windows, *group_windows]))
        return self._numbers[groups]


@lru_cache(maxsize=4096)
def _spans_of(window: PlannedWindow, low: int, high: int) -> list[tuple[int, int]]:
    """A window may be part of many schedules, and of every partition's."""
    from floc_stream.engine.planned.recurrence import spans_of  # Its libraries are slow to load.

    if window.start is None:
        zone = ZoneInfo(window.zone)
        spans = list(spans_of(window.cron, window.length, window.calendar, zone, low, high))
    else:
        spans = [(window.start, window.start + window.length)]
    return [(start, end) for start, end in spans if start < high and end > low]
