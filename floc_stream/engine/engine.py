"""The one engine behind `run`, `scan`, `detect` and `Detector`."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.method import CLOCK_PLANNED, NO_TRACE, PHASE_NAMES, STEP, TRACE, Status
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine import order
from floc_stream.engine.alarms import event_from_alarm
from floc_stream.engine.config import EngineConfig
from floc_stream.engine.counts import LATE, MISSING, OUTCOMES, Counts, Example
from floc_stream.engine.events import ChangeEvent, Labeller, Source
from floc_stream.engine.observations import NO_SOURCE, Observations
from floc_stream.engine.planned.schedule import NO_WINDOWS, Schedules
from floc_stream.engine.planned.settings import PlannedWindow
from floc_stream.engine.pool import Pool
from floc_stream.engine.rules import Matcher, Rule
from floc_stream.engine.silence import CLOCK, HEARTBEAT, NEVER, RETURN, alarm_of, deadlines, listen
from floc_stream.engine.table import ABSENT, Loader, StateTable
from floc_stream.kinds import KIND_NAMES, SILENT

_CHUNK = 8192  # Observations at a time, so that the arrays between kernels stay in the CPU's cache.

Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""Is shown accepted observations, each series' in order: their slots, STEPs and TRACEs."""

_Found = tuple[int, Pool, np.void]
"""An alarm, after the place of the step that released it and its series' pool."""


class Engine:
    """Runs one detector a series. Its events depend on the observations and settings alone."""

    def __init__(
        self,
        settings: DetectorSettings,
        origin: tuple[str, int] | None = None,
        load: Loader | None = None,
        rules: Sequence[Rule] = (),
        labeller: Labeller | None = None,
        windows: Sequence[PlannedWindow] = (),
    ) -> None:
        """`origin` is the topic and partition of the observations, if they come from Kafka."""
        self.table = StateTable(load)
        self.counts = Counts()
        self.tracer: Tracer | None = None
        self.on_suppressed: Callable[[np.ndarray, np.ndarray], None] | None = None
        """Is given changes that were not published: their series' slots, and SUPPRESSED rows."""
        self.on_new_series: Callable[[bytes, int], None] | None = None
        """Is given the key and the time of each series' first accepted observation."""
        self.clock = np.zeros(1, CLOCK)
        """What silence is judged by. Whoever stores the states should store it too."""
        self.lead = 0
        """How far other engines' series have gone on since this one's last observation."""
        self._labeller = labeller
        self._origin = origin
        self.configure(EngineConfig(settings, tuple(rules), tuple(windows)))

    def configure(self, config: EngineConfig) -> None:
        """Go on under these settings. Every series leaves memory, so save them first."""
        chosen = [*(rule.detector for rule in config.rules), config.detector]
        pools = [Pool(build_method(each), each) if each else None for each in chosen]
        self.table.configure(pools, Matcher(config.rules), Schedules(config.windows))
        self.config, self.watches_silence = config, "silent" in config.kinds

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shape(self) -> str:
        """The settings that give the states their meaning."""
        *ruled, (_, usual) = ((n, pool.method.shape) for n, pool in self.table.pools.items())
        own = [f"{','.join(self.config.rules[n].patterns)}: {s}" for n, s in ruled if s != usual]
        return "; ".join([*own, usual])

    def process(
        self, observations: Observations, heard: int = 0, published: int = 0
    ) -> list[ChangeEvent]:
        """Apply observations in order. `heard` is kept with each state, for its owner's expiry.

        The events of Kafka records below the offset `published` are left out.
        """
        self.lead = 0
        slots = self.table.slots(observations.keys)[observations.series]
        if self.config.rules and not (wanted := slots != ABSENT).all():
            self.counts.ignored += len(slots) - int(wanted.sum())
            observations, slots = observations[wanted], slots[wanted]
        if observations.offsets is not None:
            fresh = self._not_yet_applied(slots, observations.offsets)
            if not fresh.all():
                observations, slots = observations[fresh], slots[fresh]
            assert observations.offsets is not None
            table = self.table
            order.note_applied(table.headers, table.notes, slots, observations.offsets, heard)
        if len(slots) <= _CHUNK:
            return self._detect(observations, slots, published)
        events = []
        for start in range(0, len(slots), _CHUNK):
            rows = slice(start, start + _CHUNK)
            events += self._detect(observations[rows], slots[rows], published)
        return events

    def silences(self, most: int = NEVER) -> tuple[list[ChangeEvent], np.ndarray]:
        """Up to `most` series in memory that have newly fallen silent: their events and slots.

        It costs nothing until one can have. A silence that ends before this is asked is told
        when it ends.
        """
        clock, found = self.clock[0], [np.empty(0, np.int64)]
        events: list[ChangeEvent] = []
        if self.may_have_silences:
            notes = self.table.notes
            is_wanted_back = (notes["place"] < 0) & (notes["deadline"] < self.now)
            self.table.unshelve(np.flatnonzero(is_wanted_back)[:most])
            clock["earliest"] = notes["deadline"].min(initial=NEVER, where=notes["place"] < 0)
            in_memory = np.flatnonzero(notes["place"] >= 0)
            for pool, rows, places in self.table.by_pool(in_memory):
                if not pool.watches_silence:
                    continue
                slots = in_memory[rows]
                heartbeats = pool.states["heartbeat"]
                due = deadlines(heartbeats[: pool.size])[places]
                overdue = np.flatnonzero(due < self.now)
                planned = self._planned_in(slots[overdue], heartbeats[places[overdue]], self.now)
                due[overdue] += planned
                is_silent = due[overdue] < self.now
                silent, planned = (
                    each[is_silent][: most - len(events)] for each in (overdue, planned)
                )
                due[silent], heartbeats["is_told"][places[silent]] = NEVER, True
                # The silence's end names this event by its time, whatever the windows are by then.
                heartbeats["allowed"][places[silent]] += planned
                clock["earliest"] = due.min(initial=clock["earliest"])
                found.append(slots[silent])
                for slot, place, excused in np.c_[found[-1], places[silent], planned].tolist():
                    alarm = self._silence_alarm(pool, place, heartbeats[place], excused)
                    events.append(self._event(alarm, pool, slot, int(alarm["index"]), None))
        return sorted(events, key=lambda event: (event.timestamp, event.key)), np.concatenate(found)

    @property
    def may_have_silences(self) -> bool:
        return self.watches_silence and bool(self.now > self.clock["earliest"][0])

    @property
    def now(self) -> int:
        """The time that silence is judged by."""
        return int(self.clock["now"][0]) + self.lead

    def recall(self, keys: list[bytes]) -> None:
        """Load stored series, so that `silences` sees them."""
        slots = self.table.slots(keys)
        self.clock["earliest"] = min(
            self.clock["earliest"][0], self.earliest_silence(slots[slots != ABSENT])
        )

    def earliest_silence(self, slots: np.ndarray) -> int:
        """When the first of these series can fall silent, by the shared clock."""
        self.table.unshelve(slots)
        pools = (each for each in self.table.by_pool(slots) if each[0].watches_silence)
        due = (deadlines(pool.states["heartbeat"][places]) for pool, _, places in pools)
        return int(min((each.min(initial=NEVER) for each in due), default=NEVER))

    def status(self, slot: int) -> Status:
        self.table.unshelve(np.array([slot]))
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

    def _not_yet_applied(self, slots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The replay check: after a crash, a state may already include some of these records."""
        return offsets >= self.table.headers["next_offset"][slots]

    def _detect(
        self, observations: Observations, slots: np.ndarray, published: int
    ) -> list[ChangeEvent]:
        steps, rows = np.empty(len(slots), STEP), np.empty(len(slots), np.int64)
        times, values = _plain(observations.times), _plain(observations.values)
        table, outcomes, windows = self.table, np.empty(len(slots), np.uint8), NO_WINDOWS
        if table.schedules:
            windows = table.schedules.latest(table.notes["schedule"][slots], times)
        accepted = order.admit(table.headers, slots, times, values, windows, steps, rows, outcomes)
        if accepted == len(slots) and not table.schedules:
            self.counts.used += accepted
        else:
            self._count(observations, outcomes)

        steps, rows, events = steps[:accepted], rows[:accepted], []
        if self.on_new_series and len(first := np.flatnonzero(steps["index"] == 0)):
            for row in rows[first[steps["clock"][first] < CLOCK_PLANNED]].tolist():
                self.on_new_series(table.keys[slots[row]], int(times[row]))
        offsets = observations.offsets
        live_from = 0 if offsets is None else int(np.searchsorted(offsets[rows], published))
        for place, pool, alarm in self._alarms(steps, slots[rows], live_from):
            if place >= live_from and KIND_NAMES[alarm["type"]] in pool.settings.wanted_kinds:
                row, index = rows[place], int(steps[place]["index"])
                source = self._source(observations, row)
                if alarm["type"] == SILENT and alarm["direction"] < 0:  # No record released it.
                    index, source = int(alarm["index"]), None
                events.append(self._event(alarm, pool, slots[row], index, source))
        return events

    def _count(self, observations: Observations, outcomes: np.ndarray) -> None:
        counts = self.counts
        counts.add(np.bincount(outcomes, minlength=len(OUTCOMES)).tolist())
        counts.first_missing = counts.first_missing or _first(observations, outcomes == MISSING)
        counts.first_late = counts.first_late or _first(observations, outcomes == LATE)

    def _alarms(self, steps: np.ndarray, slots: np.ndarray, live_from: int) -> Iterator[_Found]:
        """The detectors pause at each return from a silence, which is sketched as it stood."""
        done = 0
        for (place, now), heartbeat in self._listen(steps, slots, live_from):
            slot, planned = slots[place : place + 1], 0
            if not heartbeat["is_told"]:
                planned = int(self._planned_in(slot, np.array([heartbeat]), now)[0])
                heartbeat["allowed"] += planned
                if now <= heartbeat["heard"] + heartbeat["allowed"]:
                    continue
            yield from self._advance(steps, slots, done, place)
            ((pool, _, (own,)),) = self.table.by_pool(slot)
            if not heartbeat["is_told"]:
                yield place, pool, self._silence_alarm(pool, own, heartbeat, planned)
            yield place, pool, self._silence_alarm(pool, own, heartbeat, back=steps[place])
            done = place
        yield from self._advance(steps, slots, done, len(steps))

    def _listen(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> list[tuple[tuple[int, int], np.void]]:
        """A RETURN for each step that ends a silence, with its series' heartbeat before it."""
        if not self.watches_silence:
            return []
        if len(self.table.pools) == 1:
            ((pool, _, places),) = self.table.by_pool(slots)
            heartbeats, gathered = pool.states["heartbeat"], []
            min_ratios = np.full(len(steps), pool.settings.min_ratio)
        else:  # The clock needs the records in order, so the pools' heartbeats are brought together.
            used, places = np.unique(slots, return_inverse=True)
            heartbeats, has_heartbeat = (
                np.zeros(2 * len(used) + 4, HEARTBEAT)[::2],
                np.zeros(len(used), bool),
            )
            gathered = [each for each in self.table.by_pool(used) if each[0].watches_silence]
            min_ratios = np.empty(len(used))
            for pool, rows, own in gathered:
                heartbeats[rows], has_heartbeat[rows] = pool.states["heartbeat"][own], True
                min_ratios[rows] = pool.settings.min_ratio
            min_ratios = min_ratios[places]
            places = np.where(has_heartbeat[places], places, -1).astype(np.int32)
        returns, before = np.empty(len(steps), RETURN), np.empty(len(steps), HEARTBEAT)
        count = listen(
            self.clock, heartbeats, places, steps, min_ratios, live_from, returns, before
        )
        for pool, rows, own in gathered:
            pool.states["heartbeat"][own] = heartbeats[rows]
        return list(zip(returns[:count].tolist(), before[:count], strict=True))

    def _advance(self, steps: np.ndarray, slots: np.ndarray, start: int, stop: int) -> list[_Found]:
        steps, slots, alarms = steps[start:stop], slots[start:stop], []
        for pool, rows, places in self.table.by_pool(slots):
            own = steps if len(rows) == len(steps) else steps[rows]
            own["slot"] = places
            trace = np.empty(len(own), TRACE) if self.tracer else NO_TRACE
            suppressed: list[np.ndarray] = []
            found = pool.method.advance(pool.states, own, trace, suppressed)
            alarms += [(start + int(rows[alarm["step"]]), pool, alarm) for alarm in found]
            if self.tracer:
                self.tracer(slots[rows], own, trace)
            if self.on_suppressed:
                for some in suppressed:
                    self.on_suppressed(slots[rows[some["step"]]], some)
        return sorted(alarms, key=lambda each: each[0])

    def _planned_in(self, slots: np.ndarray, heartbeats: np.ndarray, now: int) -> np.ndarray:
        """How much longer than its heartbeat allows each series may be silent, for planned windows."""
        if not (schedules := self.table.schedules):
            return np.zeros(len(slots), np.int64)
        numbers = self.table.notes["schedule"][slots].tolist()
        own = heartbeats[["time", "allowed", "heard"]].tolist()
        planned = (
            schedules[number].planned_within(time, allowed, horizon=time + now - heard)
            for number, (time, allowed, heard) in zip(numbers, own, strict=True)
        )
        return np.fromiter(planned, np.int64, len(slots))

    @staticmethod
    def _silence_alarm(
        pool: Pool, place: int, heartbeat: np.void, planned: int = 0, back: np.void | None = None
    ) -> np.void:
        alarm = alarm_of(heartbeat, planned, back)
        if pool.settings.method == "classic":  # It scores nothing.
            alarm["score"] = np.nan
        pool.method.sketch(pool.states, int(place), int(heartbeat["time"]), alarm)
        return alarm[0]

    def _event(
        self, alarm: np.void, pool: Pool, slot: int, index: int, source: Source | None
    ) -> ChangeEvent:
        key, topic = self.table.keys[slot], self._origin and self._origin[0]
        return event_from_alarm(alarm, key, index, pool.settings, topic, source, self._labeller)

    def _source(self, observations: Observations, row: int) -> Source | None:
        if self._origin is None or observations.offsets is None:
            return None
        if observations.sources is not None:
            partition, offset = observations.sources[row].tolist()
            return None if partition == NO_SOURCE else Source(self._origin[0], partition, offset)
        return Source(*self._origin, int(observations.offsets[row]))


def _first(observations: Observations, chosen: np.ndarray) -> Example | None:
    row = chosen.argmax()
    key = observations.keys[observations.series[row]]
    return Example(key, int(observations.times[row])) if chosen[row] else None


def _plain(column: np.ndarray) -> np.ndarray:
    """numba compiles again for a strided or read-only array; a copy costs far less."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
