"""The changes that are being followed to their end, and the store that holds them.

Few series have one at any time, so they are kept apart from the series' states. A series holds only
the row of its first, and each names the next. Times are microseconds.
"""

from typing import NamedTuple

import numpy as np

MOST_FOLLOWED = 6  # For one series.
CHART_POINTS = 32
OPEN, NEW_NORMAL, RECOVERED = range(3)
STATUS_NAMES = ("open", "new_normal", "recovered")

POINT = np.dtype(
    [
        ("time", "<i8"),  # Of its first record.
        ("records", "<u4"),
        # These four are relative to the change's `level`, and the last two to `expected`.
        ("mean", "<f4"),
        ("least", "<f4"),
        ("most", "<f4"),
        ("expected", "<f4"),
        ("below", "<f4"),
        ("above", "<f4"),
    ]
)

FOLLOWED = np.dtype(
    [
        # Its event. A counter's change is in the terms of its rate.
        ("time", "<i8"),
        ("index", "<i8"),
        ("onset_clock", "<i8"),
        ("onset_index", "<i8"),
        ("size", "<f8"),
        ("type_probability", "<f4"),
        ("type", "u1"),
        ("direction", "i1"),
        # The forecast that held before it (follow/forecast.py).
        ("level", "<f8"),
        ("slope", "<f8"),
        ("most_trend", "<f8"),  # How far that slope may take the forecast.
        ("spread", "<f8"),  # The line's, which says how well the slope was known.
        ("doubt", "<f8"),  # How much less certain the forecast is with each microsecond.
        ("gain", "<f8"),  # Undoes any scaling of the cycle since.
        ("ordinary", "<f8"),  # The gap that would score 0,
        ("wander", "<f8"),  # and the part of that which no averaging removes.
        ("head_start", "<f8"),  # The gap at which the series is on its long line, if positive.
        ("reach", "<f8", (2,)),  # Of the band, below and above.
        # How far it has gone. Gaps are from that forecast, and positive in its direction.
        ("records", "<i8"),  # Since the onset.
        ("bin_total", "<f8"),
        ("bin_records", "<u2"),
        ("bin_means", "<f8", (2,)),
        ("peak", "<f8"),  # The largest lasting gap,
        ("expected_at_peak", "<f8"),
        ("grown_to", "<f8"),  # and the one that last counted as growth.
        ("grew_clock", "<i8"),
        ("grew_records", "<i8"),
        ("ratio", "<f8"),  # The judge's, at its highest.
        # The records since it may have come back.
        ("back_evidence", "<f8"),
        ("back_records", "<u4"),
        ("back_total", "<f8"),  # Of their gaps,
        ("back_readings", "<f8"),  # and of their readings.
        ("back_time", "<i8"),
        # A step of the way back, which is published only if the series stays there.
        ("held_time", "<i8"),
        ("held_index", "<i8"),
        ("held_level", "<f8"),
        ("held_size", "<f8"),  # 0 if there is none.
        ("held_ratio", "<f8"),
        # The verdict, the latest reading, and what the last follow-up said.
        ("status", "u1"),
        ("is_growing", "?"),
        ("has_moved_back", "?"),  # A jump or a kink towards the forecast has been found.
        ("has_sequel", "?"),  # A spike has been confirmed, or a kink has levelled off.
        ("latest_time", "<i8"),
        ("latest_value", "<f8"),
        ("latest_expected", "<f8"),
        ("is_told", "?"),  # False in its first follow-up.
        ("told_clock", "<i8"),
        ("told_records", "<i8"),
        ("told_ratio", "<f8"),
        ("points", "u1"),
        ("points_before", "u1"),  # How many of them precede the onset.
        ("chart", POINT, (CHART_POINTS,)),
        ("link", "<u4"),  # The row of the series' next change, or 0. In a follow-up, the step.
    ]
)


class Following(NamedTuple):
    """What compiled code needs of the store, and where it writes follow-ups."""

    rows: np.ndarray
    """FOLLOWED. Row 0 stays blank, and stands for none."""
    free: np.ndarray
    """A stack of the rows that are not in use."""
    follow_ups: np.ndarray
    """Copies of rows, as they stood when they had news."""
    counts: np.ndarray
    """How many FREE rows and FOLLOW_UPS there are."""


FREE, FOLLOW_UPS = range(2)


class FollowedStore:
    """The followed changes of the series of one array of states."""

    def __init__(self) -> None:
        self.rows = np.zeros(1, FOLLOWED)
        self._free, self._counts = np.empty(0, np.int64), np.zeros(2, np.int64)

    def __len__(self) -> int:
        return len(self.rows) - 1 - int(self._counts[FREE])

    def for_kernel(self, follow_ups: int) -> Following:
        """With room for one series' changes, and for this many follow-ups."""
        self._reserve(MOST_FOLLOWED)
        self._counts[FOLLOW_UPS] = 0
        return Following(self.rows, self._free, np.empty(follow_ups, FOLLOWED), self._counts)

    def get(self, first: int) -> np.ndarray:
        """A copy of one series' changes, oldest first."""
        changes = self.rows[self._chain(first)]
        changes["link"] = 0
        return changes

    def put(self, changes: np.ndarray) -> int:
        """Add one series' changes, and return the row of the first."""
        self._reserve(len(changes))
        self._counts[FREE] -= len(changes)
        taken = self._free[self._counts[FREE] :][: len(changes)]
        self.rows[taken] = changes
        self.rows["link"][taken] = [*taken[1:], 0]
        return int(taken[0])

    def drop(self, first: int) -> None:
        for row in self._chain(first):
            self._free[self._counts[FREE]] = row
            self._counts[FREE] += 1

    def _chain(self, row: int) -> list[int]:
        chain, links = [], self.rows["link"]
        while row:
            chain.append(row)
            row = links[row]
        return chain

    def _reserve(self, count: int) -> None:
        size, free = len(self.rows), int(self._counts[FREE])
        if free < count:
            more = count + size // 4
            raw = np.zeros((size + more) * FOLLOWED.itemsize, np.uint8)
            raw[: self.rows.nbytes] = self.rows.view(np.uint8)
            self.rows = raw.view(FOLLOWED)
            self._free = np.resize(np.r_[self._free[:free], size : size + more], size + more)
            self._counts[FREE] += more
