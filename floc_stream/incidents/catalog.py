"""The series that exist, indexed by label, and how many incidents each label has opened."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator

from floc_stream.engine.series import Label
from floc_stream.incidents.state import Series

EVERYTHING: Label = ("", "")
"""A stand-in label that every series has, under which the whole fleet's openings are counted."""
MOST_SERIES = 300_000
"""The limit on known series. At the limit, those that have had no event are dropped first."""


class SeriesCatalog:
    """The known series, from their events and from the workers' announcements.

    It gives the size of any group of series. A series counts from the time of its first record, and
    does not count while it has left (departures.py).
    """

    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        """The series that have had an event. The one whose last event is oldest comes first."""
        self.born: dict[str, float] = {}
        """The time of each series' first record, where that was announced."""
        self._left_count = 0  # How many of `series` have left.
        # The labels of the announced series that have had no event.
        self._eventless: dict[str, tuple[Label, ...]] = {}
        # The start time and the labels of each announced series that begins after the events so
        # far. `_starts` is a heap of their start times, and may hold stale entries.
        self._future: dict[str, tuple[float, tuple[Label, ...]]] = {}
        self._starts: list[tuple[float, str]] = []
        self._keys_by_label: defaultdict[Label, set[str]] = defaultdict(set)
        # One copy of each label, for all of its series to share.
        self._labels: dict[Label, Label] = {}
        # The number of distinct values of each label name.
        self._value_counts: Counter[str] = Counter()
        self._openings: Counter[Label] = Counter()

    def __len__(self) -> int:
        return len(self.series) - self._left_count + len(self._eventless)

    def keys(self) -> Iterator[str]:
        yield from (key for key, series in self.series.items() if not series.has_left)
        yield from self._eventless

    @property
    def is_full(self) -> bool:
        return len(self) + len(self._future) >= MOST_SERIES

    def announce(self, key: str, labels: tuple[Label, ...], since: float) -> None:
        """Count the series from `since` on. If it is announced twice, the earlier time holds."""
        if math.isfinite(since) and (key in self.series or not self.is_full):
            self.born[key] = min(since, self.born.get(key, since))
        if key in self._eventless:
            self._unindex(key, self._eventless[key])
            self._eventless[key] = self._index(key, labels)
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
                self._eventless[key] = self._index(key, self._future.pop(key)[1])

    def add(self, key: str, series: Series) -> None:
        """Add a series that has had an event. At the limit, it replaces one that has had none."""
        self._take_out(key)
        if self.is_full and (spare := self._future or self._eventless):
            self.remove(next(reversed(spare)))
        if series.has_left:
            self._left_count += 1
        else:
            series.labels = self._index(key, series.labels)
        self.series[key] = series

    def set_left(self, key: str, has_left: bool) -> None:
        """A series that has left is remembered, but counts in no group."""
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
        self._unindex(key, self._eventless.pop(key, ()))
        if series := self.series.pop(key, None):
            self._left_count -= series.has_left
            self._unindex(key, () if series.has_left else series.labels)

    def _index(self, key: str, labels: tuple[Label, ...]) -> tuple[Label, ...]:
        """Index the series by its labels, and return the shared copies of those."""
        for label in labels:
            self._value_counts[label[0]] += label not in self._keys_by_label
            self._keys_by_label[label].add(key)
        return tuple(self._labels.setdefault(label, label) for label in labels)

    def _unindex(self, key: str, labels: tuple[Label, ...]) -> None:
        for label in labels:
            self._keys_by_label[label].discard(key)
            if not self._keys_by_label[label]:
                del self._keys_by_label[label], self._labels[label]
                self._value_counts[label[0]] -= 1

    def having(self, labels: Iterable[Label]) -> Collection[str]:
        """The keys of the series that have all of these labels. Give at least one label."""
        smallest, *others = sorted(
            (self._keys_by_label.get(label, set()) for label in labels), key=len
        )
        return smallest.intersection(*others) if others else smallest

    def count(self, labels: Collection[Label]) -> int:
        """How many series have all of these labels. With no labels, that is the whole fleet."""
        return len(self.having(labels) if labels else self)

    def scope_of(self, keys: Iterable[str]) -> tuple[Label, ...]:
        """The rarest label that all of these series share, and any that narrow that further."""
        shared = set.intersection(*(set(self.series[key].labels) for key in keys))
        scope: list[Label] = []
        for label in sorted(shared, key=lambda x: (self.count([x]), -self._value_counts[x[0]], x)):
            if not scope or self.count([*scope, label]) < self.count(scope):
                scope.append(label)
        return tuple(scope)

    def values_of(self, name: str) -> int:
        """How many distinct values the label with this name has."""
        return self._value_counts[name]

    def note_opening(self, labels: tuple[Label, ...], times: int = 1) -> None:
        """Count an incident that a series with these labels opened. `times=-1` takes that back."""
        for label in (*labels, EVERYTHING):
            self._openings[label] += times
            if self._openings[label] <= 0:
                del self._openings[label]

    def openings(self, label: Label) -> float:
        """How many of the remembered incidents were opened by a series with this label.

        A label that has had none is not immune, so the result has a floor, which comes from the
        fleet's mean for each value of the label's name.
        """
        usual = self._openings[EVERYTHING] / max(self._value_counts[label[0]], 1)
        return max(self._openings[label], min(usual, 1 + math.sqrt(usual)))
