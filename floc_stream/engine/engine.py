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
from floc_stream.engine.silence import (
    CLOCK,
    HEARTBEAT,
    NEVER,
    RETURN,
    deadlines,
    silence_alarm,
    update_heartbeats,
)
from floc_stream.engine.table import ABSENT, Loader, StateTable
from floc_stream.kinds import KIND_NAMES, SILENT

_CHUNK = 8192  # Observations at a time, so that the arrays between kernels stay in the CPU's cache.

Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""A callback that gets accepted observations' slots, STEPs and TRACEs, in order for each series."""

_ReleasedAlarm = tuple[int, Pool, np.void]
"""The position of the step that released an alarm, its series' pool, and the ALARM."""


class Engine:
    """Runs a detector for each series. Its events depend only on observations and settings."""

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
        """Called with the changes that were not published: their slots and SUPPRESSED rows."""
        self.on_new_series: Callable[[bytes, int], None] | None = None
        """Called with the key and the time of each series' first accepted observation."""
        self.clock = np.zeros(1, CLOCK)
        """The shared clock of `silence.py`. Whoever stores the states should store it too."""
        self.lead = 0
        """How far other engines' event time has advanced since this one's last observation.

        It is added to the clock, so that series can fall silent when a whole partition stops.
        """
        self._labeller = labeller
        self._origin = origin
        self.configure(EngineConfig(settings, tuple(rules), tuple(windows)))

    def configure(self, config: EngineConfig) -> None:
        """Switch to these settings. Every series is dropped from memory, so save them first."""
        rule_settings = [*(rule.detector for rule in config.rules), config.detector]
        pools = [Pool(build_method(each), each) if each else None for each in rule_settings]
        self.table.configure(pools, Matcher(config.rules), Schedules(config.windows))
        self.config, self.watches_silence = config, "silent" in config.kinds

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shape(self) -> str:
        """A description of the settings that a stored state is only valid under."""
        *rule_shapes, (_, default_shape) = (
            (n, pool.method.shape) for n, pool in self.table.pools.items()
        )
        differing = [
            f"{','.join(self.config.rules[n].patterns)}: {s}"
            for n, s in rule_shapes
            if s != default_shape
        ]
        return "; ".join([*differing, default_shape])

    def process(
        self, observations: Observations, heard: int = 0, published: int = 0
    ) -> list[ChangeEvent]:
        """Apply observations in order, and return the events that they cause.

        `heard` is the caller's clock. It is kept in each state's header, so that the caller can
        expire idle series. The events of Kafka records below the offset `published` are left out,
        because an earlier run has published them.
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
        """Find up to `most` loaded series that have newly fallen silent: their events and slots.

        The call costs nothing until the earliest deadline has passed. If a silence ends before this
        is called, `process` emits its event along with that of its end.
        """
        clock, silent_slots = self.clock[0], [np.empty(0, np.int64)]
        events: list[ChangeEvent] = []
        if self.may_have_silences:
            notes = self.table.notes
            is_overdue_on_shelf = (notes["pool_row"] < 0) & (notes["deadline"] < self.now)
            self.table.unshelve(np.flatnonzero(is_overdue_on_shelf)[:most])
            clock["earliest"] = notes["deadline"].min(initial=NEVER, where=notes["pool_row"] < 0)
            in_memory = np.flatnonzero(notes["pool_row"] >= 0)
            for pool, rows, pool_rows in self.table.by_pool(in_memory):
                if not pool.watches_silence:
                    continue
                slots = in_memory[rows]
                heartbeats = pool.states["heartbeat"]
                due = deadlines(heartbeats[: pool.size])[pool_rows]
                overdue = np.flatnonzero(due < self.now)
                planned = self._planned_extension(
                    slots[overdue], heartbeats[pool_rows[overdue]], self.now
                )
                due[overdue] += planned
                is_silent = due[overdue] < self.now
                silent, planned = (
                    each[is_silent][: most - len(events)] for each in (overdue, planned)
                )
                due[silent], heartbeats["is_told"][pool_rows[silent]] = NEVER, True
                # The event that ends the silence derives this event's id from its time. Keeping the
                # extension in `allowed` gives the same time even if the windows change.
                heartbeats["allowed"][pool_rows[silent]] += planned
                clock["earliest"] = due.min(initial=clock["earliest"])
                silent_slots.append(slots[silent])
                for slot, pool_row, extension in np.c_[
                    silent_slots[-1], pool_rows[silent], planned
                ].tolist():
                    alarm = self._silence_alarm(pool, pool_row, heartbeats[pool_row], extension)
                    events.append(self._event(alarm, pool, slot, int(alarm["index"]), None))
        return sorted(events, key=lambda event: (event.timestamp, event.key)), np.concatenate(
            silent_slots
        )

    @property
    def may_have_silences(self) -> bool:
        return self.watches_silence and bool(self.now > self.clock["earliest"][0])

    @property
    def now(self) -> int:
        """The event time against which the series' silence deadlines are checked."""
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
        due = (deadlines(pool.states["heartbeat"][pool_rows]) for pool, _, pool_rows in pools)
        return int(min((each.min(initial=NEVER) for each in due), default=NEVER))

    def status(self, slot: int) -> Status:
        self.table.unshelve(np.array([slot]))
        ((pool, _, pool_rows),) = self.table.by_pool(np.array([slot]))
        return pool.method.status(pool.states, int(pool_rows[0]))

    def phase_slices(self, size: int) -> Iterator[np.ndarray]:
        """Yield the number of series in each phase, for `size` series at a time.

        The engine may process observations between two slices.
        """
        for pool in self.table.pools.values():
            for start in range(0, pool.size, size):
                phases = pool.method.phases(pool.states[start : min(start + size, pool.size)])
                yield np.bincount(phases, minlength=len(PHASE_NAMES))

    def count_unwatched(self) -> int:
        """Count the series whose first warm-up is not over."""
        counts, unwatched = self.table.headers["count"], 0
        for pool, slots, pool_rows in self.table.by_pool(np.arange(len(self))):
            unwatched += int(pool.method.unwatched(pool.states, pool_rows, counts[slots]).sum())
        return unwatched

    def _not_yet_applied(self, slots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Mask the records that their series' state lacks. A replay repeats some that it has."""
        return offsets >= self.table.headers["next_offset"][slots]

    def _detect(
        self, observations: Observations, slots: np.ndarray, published: int
    ) -> list[ChangeEvent]:
        """Admit one chunk of observations, run the detectors, and turn alarms into events."""
        steps, rows = np.empty(len(slots), STEP), np.empty(len(slots), np.int64)
        times, values = _contiguous(observations.times), _contiguous(observations.values)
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
        # Steps before `live_from` are replayed: they update the states but emit no events.
        live_from = 0 if offsets is None else int(np.searchsorted(offsets[rows], published))
        for position, pool, alarm in self._alarms(steps, slots[rows], live_from):
            if position >= live_from and KIND_NAMES[alarm["type"]] in pool.settings.wanted_kinds:
                row, index = rows[position], int(steps[position]["index"])
                source = self._source(observations, row)
                # A silence's start has no source record.
                if alarm["type"] == SILENT and alarm["direction"] < 0:
                    index, source = int(alarm["index"]), None
                events.append(self._event(alarm, pool, slots[row], index, source))
        return events

    def _count(self, observations: Observations, outcomes: np.ndarray) -> None:
        counts = self.counts
        counts.add(np.bincount(outcomes, minlength=len(OUTCOMES)).tolist())
        counts.first_missing = counts.first_missing or _first_example(
            observations, outcomes == MISSING
        )
        counts.first_late = counts.first_late or _first_example(observations, outcomes == LATE)

    def _alarms(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> Iterator[_ReleasedAlarm]:
        """Run the detectors over the steps, and yield their alarms and those of silences.

        The detectors stop before each step that ends a silence, so that the silence's sketch shows
        the series as it was before that step.
        """
        done = 0
        for (position, now), heartbeat in self._update_heartbeats(steps, slots, live_from):
            slot, planned = slots[position : position + 1], 0
            if not heartbeat["is_told"]:
                planned = int(self._planned_extension(slot, np.array([heartbeat]), now)[0])
                heartbeat["allowed"] += planned
                if now <= heartbeat["heard"] + heartbeat["allowed"]:
                    continue
            yield from self._advance(steps, slots, done, position)
            ((pool, _, (pool_row,)),) = self.table.by_pool(slot)
            if not heartbeat["is_told"]:
                yield position, pool, self._silence_alarm(pool, pool_row, heartbeat, planned)
            yield (
                position,
                pool,
                self._silence_alarm(pool, pool_row, heartbeat, returning_step=steps[position]),
            )
            done = position
        yield from self._advance(steps, slots, done, len(steps))

    def _update_heartbeats(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> list[tuple[tuple[int, int], np.void]]:
        """Apply the steps to the heartbeats and to the shared clock.

        Returns a RETURN for each step that ends a silence, with its series' heartbeat as it was
        before that step.
        """
        if not self.watches_silence:
            return []
        if len(self.table.pools) == 1:
            ((pool, _, heartbeat_rows),) = self.table.by_pool(slots)
            heartbeats, gathered = pool.states["heartbeat"], []
            min_ratios = np.full(len(steps), pool.settings.min_ratio)
        else:
            # The clock needs the records in order, so all pools' heartbeats go into one array.
            used, heartbeat_rows = np.unique(slots, return_inverse=True)
            # The array is strided like a pool's field, so numba needs no second compilation.
            heartbeats, has_heartbeat = (
                np.zeros(2 * len(used) + 4, HEARTBEAT)[::2],
                np.zeros(len(used), bool),
            )
            gathered = [each for each in self.table.by_pool(used) if each[0].watches_silence]
            min_ratios = np.empty(len(used))
            for pool, rows, pool_rows in gathered:
                heartbeats[rows], has_heartbeat[rows] = pool.states["heartbeat"][pool_rows], True
                min_ratios[rows] = pool.settings.min_ratio
            min_ratios = min_ratios[heartbeat_rows]
            heartbeat_rows = np.where(has_heartbeat[heartbeat_rows], heartbeat_rows, -1).astype(
                np.int32
            )
        returns, before = np.empty(len(steps), RETURN), np.empty(len(steps), HEARTBEAT)
        count = update_heartbeats(
            self.clock, heartbeats, heartbeat_rows, steps, min_ratios, live_from, returns, before
        )
        for pool, rows, pool_rows in gathered:
            pool.states["heartbeat"][pool_rows] = heartbeats[rows]
        return list(zip(returns[:count].tolist(), before[:count], strict=True))

    def _advance(
        self, steps: np.ndarray, slots: np.ndarray, start: int, stop: int
    ) -> list[_ReleasedAlarm]:
        """Run each pool's detector over `steps[start:stop]`. Returns the alarms in step order."""
        steps, slots, alarms = steps[start:stop], slots[start:stop], []
        for pool, rows, pool_rows in self.table.by_pool(slots):
            pool_steps = steps if len(rows) == len(steps) else steps[rows]
            pool_steps["slot"] = pool_rows
            trace = np.empty(len(pool_steps), TRACE) if self.tracer else NO_TRACE
            suppressed: list[np.ndarray] = []
            found = pool.method.advance(pool.states, pool_steps, trace, suppressed)
            alarms += [(start + int(rows[alarm["step"]]), pool, alarm) for alarm in found]
            if self.tracer:
                self.tracer(slots[rows], pool_steps, trace)
            if self.on_suppressed:
                for block in suppressed:
                    self.on_suppressed(slots[rows[block["step"]]], block)
        return sorted(alarms, key=lambda each: each[0])

    def _planned_extension(self, slots: np.ndarray, heartbeats: np.ndarray, now: int) -> np.ndarray:
        """The time by which planned windows extend each series' allowed silence."""
        if not (schedules := self.table.schedules):
            return np.zeros(len(slots), np.int64)
        numbers = self.table.notes["schedule"][slots].tolist()
        timings = heartbeats[["time", "allowed", "heard"]].tolist()
        planned = (
            schedules[number].planned_within(time, allowed, horizon=time + now - heard)
            for number, (time, allowed, heard) in zip(numbers, timings, strict=True)
        )
        return np.fromiter(planned, np.int64, len(slots))

    @staticmethod
    def _silence_alarm(
        pool: Pool,
        pool_row: int,
        heartbeat: np.void,
        planned: int = 0,
        returning_step: np.void | None = None,
    ) -> np.void:
        alarm = silence_alarm(heartbeat, planned, returning_step)
        if pool.settings.method == "classic":  # The classic method's events have no score.
            alarm["score"] = np.nan
        pool.method.sketch(pool.states, int(pool_row), int(heartbeat["time"]), alarm)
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


def _first_example(observations: Observations, mask: np.ndarray) -> Example | None:
    row = mask.argmax()
    key = observations.keys[observations.series[row]]
    return Example(key, int(observations.times[row])) if mask[row] else None


def _contiguous(column: np.ndarray) -> np.ndarray:
    """Copy a strided or read-only array, which costs far less than numba compiling for it."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
