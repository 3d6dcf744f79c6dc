"""One rollup's open windows: observations go in, and the values of closed windows come out.

A ratio has two sides, the numerator (`match`) and the denominator (`over`). Any other rollup has
one. A series' route on each side caches its group, and is described by ROUTE.
"""

import hashlib
import math
from itertools import repeat

import msgspec
import numpy as np

from floc_stream.engine.naming import OTLP_START, Form, Naming, series_key
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.groups import Groups, Listed
from floc_stream.engine.rollups.measure import NO_GROUP, ROUTE, Measure
from floc_stream.engine.rollups.results import Results, divided
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rules import matcher_of
from floc_stream.engine.series import Series

_MOST_ROUTES = 200_000  # Names come and go, so their routes are forgotten when there are so many.
_NOT_TAKEN = (NO_GROUP, 0, math.nan, math.nan, Form.NONE, False)
_REFUSED = NO_GROUP - 1  # The group number of a member whose group there was no room for.


class WindowsMark(msgspec.Struct, frozen=True, array_like=True):
    next_window: int
    groups: list[Listed]


class Windows:
    def __init__(self, rollup: Rollup, naming: Naming, groups: Groups) -> None:
        self.rollup, self.groups = rollup, groups
        self.next_window: int | None = None
        """The first window that is still open. None until it is known where the input begins."""
        self.refused = 0
        """How many observations belonged to groups that there was no room for."""
        self._naming = naming
        sides = [rollup.match, *[rollup.over] * bool(rollup.over)]
        self._sides = sides
        self._labels_seen: dict[int, set[str]] = {}  # By side, once that has had a member.
        self._matchers = list(map(matcher_of, sides))
        self._measures = [Measure(rollup) for _ in sides]
        self._forget_routes()

    def __len__(self) -> int:
        """The number of cells and samples that it holds."""
        return sum(map(len, self._measures))

    @property
    def wait(self) -> int:
        """The time from a window's end until it closes."""
        return self.rollup.lateness + self.rollup.lookahead

    @property
    def needed_from(self) -> int | None:
        """The earliest time that an open window depends on."""
        if self.next_window is None:
            return None
        return self.next_window * self.rollup.every - self._measures[0].lookback

    @property
    def has_members(self) -> bool:
        return bool(self._labels_seen)

    def unknown_labels(self) -> list[str]:
        """The labels of `by` that no member has had. Both sides of a ratio need each of them."""
        return [
            f"{name} among {', '.join(self._sides[side])}" if self.rollup.over else name
            for side, seen in self._labels_seen.items()
            for name in self.rollup.by
            if name not in seen
        ]

    def pop_late_increases(self) -> int:
        """Return and reset the number of counter increases that came too late."""
        late = sum(measure.late_increases for measure in self._measures)
        for measure in self._measures:
            measure.late_increases = 0
        return late

    def add(
        self, observations: Observations, reached: np.ndarray, partition: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add observations. Returns two masks: those of its members, and the late among those.

        `reached` is the partition's progress at each observation.
        """
        rollup, times = self.rollup, observations.times
        rows = self._rows_of(observations.keys)
        # A counter's sample also counts towards the window before its own, so its lateness runs
        # from its own time and not from its window's end.
        due = times if rollup.lookahead else (times // rollup.every + 1) * rollup.every
        is_late = due + rollup.lateness <= reached
        is_kept = ~is_late
        if self.next_window is not None:
            is_late |= times < self.next_window * rollup.every
            is_kept &= times >= self.needed_from
        is_member = np.zeros(len(times), bool)
        for side, measure in enumerate(self._measures):
            routes = self._routes[rows, side]
            groups = routes["group"][observations.series]
            is_member |= groups >= 0
            self.refused += int(np.count_nonzero(groups == _REFUSED))
            is_taken = (groups >= 0) & is_kept
            taken = slice(None) if is_taken.all() else is_taken
            members, values = observations.series[taken], observations.values[taken]
            measure.add(routes, members, times[taken], values, partition)
        return is_member, is_member & is_late

    def skip_to(self, time: int) -> None:
        """Records up to this time may be missing, so no window that holds it is published."""
        after = time // self.rollup.every + 1
        self.next_window = after if self.next_window is None else max(after, self.next_window)

    def next_closing(self) -> int | None:
        """The time by which its next window that gives a value has closed; None if it has none."""
        assert self.next_window is not None
        held = [w for w in map(Measure.earliest_window, self._measures) if w is not None]
        if self.groups.has_zeros_in(self.next_window):
            held.append(self.next_window)
        if not held:
            return None
        return (max(min(held), self.next_window) + 1) * self.rollup.every + self.wait

    def is_due(self, time: int) -> bool:
        return self.next_window is not None and self._first_open_at(time) > self.next_window

    def close(self, time: int) -> Results:
        """Close the windows that are complete once all partitions have reached `time`."""
        assert self.next_window is not None
        rollup, first = self.rollup, self.next_window
        self.next_window = stop = self._first_open_at(time)
        found, *denominators = (measure.close(first, stop) for measure in self._measures)
        if denominators:
            found = divided(found, denominators[0], rollup.is_additive or rollup.measure == "rate")
        if rollup.is_additive and not denominators:
            return self.groups.with_zeros(found, first, stop)
        self.groups.note_last_windows(found)
        return found

    def forget_stale_groups(self) -> None:
        if self.next_window is not None and len(stale := self.groups.stale(self.next_window)):
            held = np.concatenate([measure.held_groups() for measure in self._measures])
            if len(stale := np.setdiff1d(stale, held)):
                self.groups.forget(stale)
                self._forget_routes()

    def mark(self) -> WindowsMark | None:
        if self.next_window is None:
            return None
        gets_zeros = self.rollup.is_additive and not self.rollup.over
        return WindowsMark(self.next_window, self.groups.listed() if gets_zeros else [])

    def restore(self, mark: WindowsMark) -> None:
        self.next_window = mark.next_window
        self.groups.restore(mark.groups)

    def _first_open_at(self, time: int) -> int:
        return (time - self.wait) // self.rollup.every

    def _forget_routes(self) -> None:
        self._rows: dict[bytes, int] = {}
        self._routes = np.empty((0, len(self._measures)), ROUTE)

    def _rows_of(self, keys: list[bytes]) -> np.ndarray:
        """Each key's row in the table of routes."""
        if len(self._rows) > _MOST_ROUTES:
            self._forget_routes()
        rows = np.fromiter(map(self._rows.get, keys, repeat(-1)), np.int64, len(keys))
        for position in np.flatnonzero(rows < 0).tolist():
            key, row = keys[position], len(self._rows)
            rows[position] = self._rows.setdefault(key, row)
            if rows[position] == row:
                if row == len(self._routes):
                    self._routes = np.resize(self._routes, (2 * row + 16, len(self._measures)))
                member = self._naming.series(key)
                for side in range(len(self._measures)):
                    self._routes[row, side] = self._route(key, member, side)
        return rows

    def _route(self, key: bytes, member: Series, side: int) -> tuple[object, ...]:
        """The fields of a series' ROUTE on one side."""
        counter, form = self._naming.counter(key)
        name = member.name.removesuffix(OTLP_START) if form == Form.START else member.name
        if not (self._measures[side].takes(member, form) and self._matchers[side](name)):
            return _NOT_TAKEN
        bucket = self.rollup.quantile is not None and self._naming.bucket_beside(key)
        if bucket and self._matchers[side](bucket):
            return _NOT_TAKEN  # The histogram's values are in its buckets already.
        labels = {name: member.labels[name] for name in self.rollup.by if name in member.labels}
        self._labels_seen.setdefault(side, set()).update(labels)
        group = self.groups.number_of(series_key(self.rollup.series_head(member.metric), labels))
        # The hash orders a group's counters, so that their sum has the same digits in every run.
        identity = int.from_bytes(hashlib.blake2b(counter, digest_size=8).digest(), signed=True)
        upper, lower, _ = member.bucket or (math.nan, None, False)
        return (
            _REFUSED if group == NO_GROUP else group,
            identity,
            math.nan if lower is None else lower,
            upper,
            form,
            member.kind == "record",
        )
