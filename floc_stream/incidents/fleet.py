"""The series that exist, and how often each label opens an incident by itself."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator

from floc_stream.incidents.labels import Label
from floc_stream.incidents.state import Series

EVERYTHING: Label = ("", "")
MOST_SERIES = 300_000
"""That are known, in all. Those that have had no event give way first."""


class Census:
    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        """Those that have had an event. The one that was heard from longest ago comes first."""
        self.born: dict[str, float] = {}
        """The time of each series' first record, where that was announced."""
        self._left = 0  # Of `series`.
        self._quiet: dict[str, tuple[Label, ...]] = {}  # Announced, and with no event so far.
        # Announced, but with a first record later than the events so far; and those as a heap.
        self._future: dict[str, tuple[float, tuple[Label, ...]]] = {}
        self._starts: list[tuple[float, str]] = []
        self._having: defaultdict[Label, set[str]] = defaultdict(set)
        self._labels: dict[Label, Label] = {}
        self._values: Counter[str] = Counter()
        self._openings: Counter[Label] = Counter()

    def __len__(self) -> int:
        return len(self.series) - self._left + len(self._quiet)

    def keys(self) -> Iterator[str]:
        yield from (key for key, series in self.series.items() if not series.has_left)
        yield from self._quiet

    @property
    def is_full(self) -> bool:
        return len(self) + len(self._future) >= MOST_SERIES

    def announce(self, key: str, labels: tuple[Label, ...], since: float) -> None:
        """The series will count from `since` on. If it was announced before, the earlier holds."""
        if math.isfinite(since) and (key in self.series or not self.is_full):
            self.born[key] = min(since, self.born.get(key, since))
        if key in self._quiet:
            self._unlist(key, self._quiet[key])
            self._quiet[key] = self._list(key, labels)
        elif key not in self.series and (key in self._future or not self.is_full):
            since = min(since, self._future.get(key, (since,))[0])
            self._future[key] = since, labels
            heapq.heappush(self._starts, (since, key))
            if len(self._starts) > 2 * len(self._future):  # Most of its entries are stale.
                self._starts = sorted((start, name) for name, (start, _) in self._future.items())

    def advance(self, now: float) -> None:
        """Count the announced series that have begun by `now`."""
        while self._starts and self._starts[0][0] <= now:
            _, key = heapq.heappop(self._starts)
            if key in self._future and self._future[key][0] <= now:
                self._quiet[key] = self._list(key, self._future.pop(key)[1])

    def add(self, key: str, series: Series) -> None:
        self._take_out(key)
        if self.is_full and (spare := self._future or self._quiet):
            self.remove(next(reversed(spare)))
        if series.has_left:
            self._left += 1
        else:
            series.labels = self._list(key, series.labels)
        self.series[key] = series

    def set_left(self, key: str, has_left: bool) -> None:
        """One that has left is remembered, but counts in no group."""
        series = self.series[key]
        if series.has_left != has_left:
            self._take_out(key)
            series.has_left = has_left
            self.add(key, series)

    def remove(self, key: str) -> None:
        self._take_out(key)
        self.born.pop(key, None)

    def _take_out(self, key: str) -> None:
        self._future.pop(key, None)
        self._unlist(key, self._quiet.pop(key, ()))
        if series := self.series.pop(key, None):
            self._left -= series.has_left
            self._unlist(key, () if series.has_left else series.labels)

    def _list(self, key: str, labels: tuple[Label, ...]) -> tuple[Label, ...]:
        """Returns the labels to keep: one copy of each serves all of its series."""
        for label in labels:
            self._values[label[0]] += label not in self._having
            self._having[label].add(key)
        return tuple(self._labels.setdefault(label, label) for label in labels)

    def _unlist(self, key: str, labels: tuple[Label, ...]) -> None:
        for label in labels:
            self._having[label].discard(key)
            if not self._having[label]:
                del self._having[label], self._labels[label]
                self._values[label[0]] -= 1

    def having(self, labels: Iterable[Label]) -> Collection[str]:
        """The series that have all of these, of which there must be at least one."""
        smallest, *others = sorted((self._having.get(label, set()) for label in labels), key=len)
        return smallest.intersection(*others) if others else smallest

    def count(self, labels: Collection[Label]) -> int:
        return len(self.having(labels) if labels else self)

    def scope_of(self, keys: Iterable[str]) -> tuple[Label, ...]:
        """The rarest label that all of these series share, and any that narrow that further."""
        shared = set.intersection(*(set(self.series[key].labels) for key in keys))
        scope: list[Label] = []
        for label in sorted(shared, key=lambda x: (self.count([x]), -self._values[x[0]], x)):
            if not scope or self.count([*scope, label]) < self.count(scope):
                scope.append(label)
        return tuple(scope)

    def values_of(self, name: str) -> int:
        return self._values[name]

    def note_opening(self, labels: tuple[Label, ...], times: int = 1) -> None:
        """A series with these labels has opened an incident. -1 takes that back."""
        for label in (*labels, EVERYTHING):
            self._openings[label] += times
            if self._openings[label] <= 0:
                del self._openings[label]

    def openings(self, label: Label) -> float:
        """With a share of the fleet's, since a label that has had none is not immune."""
        usual = self._openings[EVERYTHING] / max(self._values[label[0]], 1)
        return max(self._openings[label], min(usual, 1 + math.sqrt(usual)))
