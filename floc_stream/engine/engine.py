"""The one engine behind `run`, `scan`, `detect` and `Detector`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.method import NO_TRACE, PHASE_NAMES, STEP, TRACE, Status
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.events import ChangeEvent, Source, event_from_alarm
from floc_stream.engine.observations import Observations
from floc_stream.engine.order import admit, note_applied
from floc_stream.engine.pool import Pool
from floc_stream.engine.rules import Matcher, Rule
from floc_stream.engine.table import ABSENT, Loader, StateTable

_CHUNK = 8192  # Observations at a time, so that the arrays between kernels stay in the CPU's cache.

Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""Is shown accepted observations, each series' in order: their slots, STEPs and TRACEs."""


@dataclass
class Counts:
    """Observations by what became of them."""

    used: int = 0
    missing: int = 0
    late: int = 0
    ignored: int = 0


class Engine:
    """Runs one detector a series. Its events depend on the observations and settings alone."""

    def __init__(
        self,
        settings: DetectorSettings,
        origin: tuple[str, int] | None = None,
        load: Loader | None = None,
        rules: Sequence[Rule] = (),
    ) -> None:
        """`origin` is the topic and partition of the observations, if they come from Kafka."""
        chosen = [*(rule.detector for rule in rules), settings]
        pools = [Pool(build_method(each)) if each else None for each in chosen]
        self.table = StateTable(pools, Matcher(rules), load)
        self.counts = Counts()
        self.tracer: Tracer | None = None
        self._origin = origin
        self._rules = rules

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shape(self) -> str:
        """The settings that give the states their meaning."""
        *ruled, (_, usual) = ((n, pool.method.shape) for n, pool in self.table.pools.items())
        own = [f"{','.join(self._rules[n].patterns)}: {s}" for n, s in ruled if s != usual]
        return "; ".join([*own, usual])

    def process(
        self, observations: Observations, heard: int = 0, published: int = 0
    ) -> list[ChangeEvent]:
        """Apply observations in order. `heard` is kept with each state, for its owner's expiry.

        The events of Kafka records below the offset `published` are left out.
        """
        slots = self.table.slots(observations.keys)[observations.series]
        if self._rules and not (wanted := slots != ABSENT).all():
            self.counts.ignored += len(slots) - int(wanted.sum())
            observations, slots = observations[wanted], slots[wanted]
        if observations.offsets is not None:
            fresh = self._not_yet_applied(slots, observations.offsets)
            if not fresh.all():
                observations, slots = observations[fresh], slots[fresh]
            assert observations.offsets is not None
            note_applied(self.table.headers, self.table.notes, slots, observations.offsets, heard)
        if len(slots) <= _CHUNK:
            return self._detect(observations, slots, published)
        events = []
        for start in range(0, len(slots), _CHUNK):
            rows = slice(start, start + _CHUNK)
            events += self._detect(observations[rows], slots[rows], published)
        return events

    def status(self, slot: int) -> Status:
        ((pool, _, places),) = self.table.by_pool(np.array([slot]))
        return pool.method.status(pool.states, int(places[0]))

    def phase_slices(self, size: int) -> Iterator[np.ndarray]:
        """How many series are in each phase, `size` at a time. The engine may work in between."""
        for pool in self.table.pools.values():
            for start in range(0, pool.size, size):
                phases = pool.method.phases(pool.states[start : min(start + size, pool.size)])
                yield np.bincount(phases, minlength=len(PHASE_NAMES))

    def count_unwatched(self) -> int:
        """The series whose first warm-up is not over."""
        counts, unwatched = self.table.headers["count"], 0
        for pool, slots, places in self.table.by_pool(np.arange(len(self))):
            unwatched += int(pool.method.unwatched(pool.states, places, counts[slots]).sum())
        return unwatched

    def peek(self, key: bytes) -> tuple[np.void, Status] | None:
        """A series' header and status, in memory or stored. Nothing is loaded or changed."""
        if (copy := self.table.copy_of(key)) is None:
            return None
        (pool,) = (pool for pool in copy.pools.values() if pool.size)
        return copy.headers[0], pool.method.status(pool.states, 0)

    def _not_yet_applied(self, slots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The replay check: after a crash, a state may already include some of these records."""
        return offsets >= self.table.headers["next_offset"][slots]

    def _detect(
        self, observations: Observations, slots: np.ndarray, published: int
    ) -> list[ChangeEvent]:
        steps, rows = np.empty(len(slots), STEP), np.empty(len(slots), np.int64)
        times, values = _plain(observations.times), _plain(observations.values)
        accepted, late = admit(self.table.headers, slots, times, values, steps, rows)
        self.counts.used += accepted
        self.counts.late += late
        self.counts.missing += len(slots) - accepted - late

        events = []
        for place, alarm in self._advance(steps[:accepted], slots[rows[:accepted]]):
            row = rows[place]
            if observations.offsets is None or observations.offsets[row] >= published:
                key, index = self.table.keys[slots[row]], int(steps[place]["index"])
                events.append(event_from_alarm(alarm, key, index, self._source(observations, row)))
        return events

    def _advance(self, steps: np.ndarray, slots: np.ndarray) -> list[tuple[int, np.void]]:
        """Each alarm, after the place of the step that released it."""
        alarms = []
        for pool, rows, places in self.table.by_pool(slots):
            own = steps if len(rows) == len(steps) else steps[rows]
            own["slot"] = places
            trace = np.empty(len(own), TRACE) if self.tracer else NO_TRACE
            found = pool.method.advance(pool.states, own, trace)
            alarms += [(int(rows[alarm["step"]]), alarm) for alarm in found]
            if self.tracer:
                self.tracer(slots[rows], own, trace)
        return sorted(alarms, key=lambda pair: pair[0])

    def _source(self, observations: Observations, row: int) -> Source | None:
        if self._origin is None or observations.offsets is None:
            return None
        if observations.sources is not None:
            return Source(self._origin[0], *observations.sources[row].tolist())
        return Source(*self._origin, int(observations.offsets[row]))


def _plain(column: np.ndarray) -> np.ndarray:
    """numba compiles again for a strided or read-only array; a copy costs far less."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
