"""The series that have had an event, and how often each label opens an incident by itself."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from floc_stream.incidents.model import Case, Label, Series

EVERYTHING: Label = ("", "")


class Census:
    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        """The one that was heard from longest ago comes first."""
        self._having: defaultdict[Label, set[str]] = defaultdict(set)
        self._labels: dict[Label, Label] = {}
        self._values: Counter[str] = Counter()
        self._openings: Counter[Label] = Counter()

    def add(self, key: str, series: Series) -> None:
        # One copy of each label serves all of its series.
        series.labels = tuple(self._labels.setdefault(label, label) for label in series.labels)
        self.series[key] = series
        for label in series.labels:
            self._values[label[0]] += label not in self._having
            self._having[label].add(key)

    def remove(self, key: str) -> None:
        for label in self.series.pop(key).labels:
            self._having[label].discard(key)
            if not self._having[label]:
                del self._having[label], self._labels[label]
                self._values[label[0]] -= 1

    def having(self, labels: Iterable[Label]) -> Collection[str]:
        """The series that have all of these."""
        sets = sorted((self._having.get(label, set()) for label in labels), key=len)
        return sets[0].intersection(*sets[1:]) if sets[1:] else sets[0] if sets else self.series

    def count(self, labels: Iterable[Label]) -> int:
        return len(self.having(labels))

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

    def note_opening(self, case: Case, times: int = 1) -> None:
        """-1 takes it back."""
        for label in (*case.lead, EVERYTHING):
            self._openings[label] += times
            if self._openings[label] <= 0:
                del self._openings[label]

    def openings(self, label: Label) -> float:
        """With a share of the fleet's, since a label that has had none is not immune."""
        usual = self._openings[EVERYTHING] / max(self._values[label[0]], 1)
        return max(self._openings[label], min(usual, 1 + math.sqrt(usual)))
