"""One rollup's groups: their series' names, and the zeros of those that have no records."""

import numpy as np

from floc_stream.engine.observations import LONG_AGO
from floc_stream.engine.rollups.measure import NO_GROUP
from floc_stream.engine.rollups.results import Results, ranges

MOST_GROUPS = 100_000
# Groups that get zeros are listed in each checkpoint, which has to fit in one Kafka record.
MOST_ADDITIVE_GROUPS, MOST_LISTED_BYTES = 10_000, 600_000
FORGOTTEN_AFTER = 5000  # A group is forgotten after this many windows with no record.

Listed = tuple[bytes, int, bool]
"""A group's name, its last window with records, and whether it is established.

A group is established once it has had records in two windows. Only then does it get zeros.
"""


class Groups:
    def __init__(self, most: int, most_bytes: float) -> None:
        self.most = most
        self.names: list[bytes] = []
        """Each group's name, by its number. A number is reused once its group is forgotten."""
        self._most_bytes, self._bytes = most_bytes, 0
        self._numbers: dict[bytes, int] = {}
        self._free: list[int] = []
        self._last = np.full(most, LONG_AGO)
        self._is_established = np.zeros(most, bool)

    def __len__(self) -> int:
        return len(self._numbers)

    def number_of(self, name: bytes) -> int:
        """The group's number, which is assigned if it is new. NO_GROUP if there is no room."""
        if name not in self._numbers:
            if len(self) >= self.most or self._bytes + len(name) > self._most_bytes:
                return NO_GROUP
            if not self._free:
                self._free.append(len(self.names))
                self.names.append(b"")
            self._numbers[name] = number = self._free.pop()
            self.names[number], self._bytes = name, self._bytes + len(name)
        return self._numbers[name]

    def listed(self) -> list[Listed]:
        entries = (
            (name, int(self._last[n]), bool(self._is_established[n]))
            for name, n in self._numbers.items()
        )
        return [each for each in entries if each[1] != LONG_AGO]

    def restore(self, listed: list[Listed]) -> None:
        for name, last, is_established in listed:
            if (number := self.number_of(name)) != NO_GROUP:
                self._last[number], self._is_established[number] = last, is_established

    def has_zeros_in(self, window: int) -> bool:
        used = slice(len(self.names))
        return bool(
            (self._is_established[used] & (self._last[used] + FORGOTTEN_AFTER > window)).any()
        )

    def note_last_windows(self, found: Results) -> None:
        np.maximum.at(self._last, found.groups, found.windows)

    def with_zeros(self, found: Results, first: int, stop: int) -> Results:
        """Add a zero for each established group's empty windows from `first` to before `stop`.

        A group's first window is left out, because the group may have begun partway through it.
        """
        # Each known group's last window is put before its new results, to find the gap between.
        known = np.flatnonzero(self._last[: len(self.names)] != LONG_AGO)
        windows, groups = (
            np.append(self._last[known], found.windows),
            np.append(known, found.groups),
        )
        order = np.lexsort((windows, groups))
        windows, groups, is_new = windows[order], groups[order], order >= len(known)
        values = np.append(np.zeros(len(known)), found.values)[order]

        is_latest = np.diff(groups, append=-1) != 0
        follows = np.roll(~is_latest, 1) & (np.diff(windows, prepend=0) <= FORGOTTEN_AFTER)
        is_established = np.where(is_new, follows, self._is_established[groups])
        nexts = np.minimum(
            np.where(is_latest, stop, np.roll(windows, -1)), windows + FORGOTTEN_AFTER
        )
        owners, empty = ranges(
            (windows + 1).clip(min=first), np.where(is_established, nexts, first)
        )

        self._last[groups[is_latest]] = windows[is_latest]
        self._is_established[groups[is_latest]] = is_established[is_latest]
        kept = is_new & follows
        whole = Results(
            np.append(windows[kept], empty),
            np.append(groups[kept], groups[owners]),
            np.append(values[kept], np.zeros(len(empty))),
        )
        return whole.where(np.argsort(whole.codes()))

    def stale(self, window: int) -> np.ndarray:
        """The groups that have had no record for long before this window, or never."""
        is_stale = self._last[: len(self.names)] + FORGOTTEN_AFTER < window
        is_stale[self._free] = False
        return np.flatnonzero(is_stale)

    def forget(self, numbers: np.ndarray) -> None:
        self._last[numbers], self._is_established[numbers] = LONG_AGO, False
        for number in numbers.tolist():
            self._bytes -= len(self.names[number])
            del self._numbers[self.names[number]]
            self.names[number] = b""
            self._free.append(number)
