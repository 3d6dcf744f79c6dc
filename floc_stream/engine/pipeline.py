"""The one pipeline: observations pass its stages, then their series' detectors, and give events.

`scan`, `prime`, `Detector`, `Fleet`, `add_agent` and the worker each run one for each partition of
their input. Stages that need all partitions at once come before it: see `gathering.py`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.followed import OPEN
from floc_stream.detection.method import CLOCK_PLANNED, NO_TRACE, TRACE
from floc_stream.engine import order, stages
from floc_stream.engine.alarms import event_from_alarm
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent, Source
from floc_stream.engine.follow_ups import FollowUp, follow_up_of
from floc_stream.engine.naming import PLAIN_NAMING, Naming
from floc_stream.engine.observations import NO_SOURCE, Counts, Observations
from floc_stream.engine.planned.schedule import Schedules
from floc_stream.engine.pool import Pool
from floc_stream.engine.rules import Matcher
from floc_stream.engine.silence import Silence, SilenceNews
from floc_stream.engine.stages import Batch, Stage
from floc_stream.engine.table import Loader, StateTable
from floc_stream.kinds import KIND_NAMES, SILENT

Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""A callback that gets accepted observations' slots, STEPs and TRACEs, in order for each series."""

_ReleasedAlarm = tuple[int, np.void]
"""The position of the step that released an ALARM, and that alarm."""


def stages_of(config: PipelineConfig) -> list[Stage]:
    """The stages that this config calls for, in the order in which observations pass them."""
    is_needed: dict[Stage, bool] = {
        stages.skip_ignored: bool(config.rules),
        stages.skip_applied: True,
        stages.in_chunks: True,
        stages.find_planned_windows: bool(config.windows),
        order.admit: True,
    }
    return [stage for stage in is_needed if is_needed[stage]]


class Pipeline:
    """Runs a detector for each series. Its events depend only on observations and the config."""

    def __init__(
        self,
        config: PipelineConfig,
        origin: tuple[str, int] | None = None,
        load: Loader | None = None,
        naming: Naming = PLAIN_NAMING,
    ) -> None:
        """`origin` is the topic and partition of the observations, if they come from Kafka."""
        self.table = StateTable(load, naming.cuts_names)
        self.silence = Silence(self.table)
        self.counts = Counts()
        self.tracer: Tracer | None = None
        self.on_suppressed: Callable[[np.ndarray, np.ndarray], None] | None = None
        """Called with the changes that were not published: their slots and SUPPRESSED rows."""
        self.on_follow_up: Callable[[FollowUp], None] | None = None
        """Called with each follow-up, in order for each series. Like events, none is replayed."""
        self.on_new_series: Callable[[bytes, int], None] | None = None
        """Called with the key and the time of each series' first accepted observation."""
        self.naming = naming
        """Gives the metric, labels and unit of any of its keys."""
        self._origin = origin
        self.configure(config)

    def configure(self, config: PipelineConfig) -> None:
        """Switch to this config. Every series is dropped from memory, so save them first."""
        rule_settings = [*(rule.detector for rule in config.rules), config.detector]
        pools = [Pool(build_method(each), each) if each else None for each in rule_settings]
        self.table.configure(pools, Matcher(config.rules), Schedules(config.windows))
        self.config, self._stages = config, stages_of(config)
        self._severities = {number: rule.severity for number, rule in enumerate(config.rules)}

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
        self, observations: Observations, owner_tag: int = 0, published: int = 0
    ) -> list[ChangeEvent]:
        """Apply observations in order, and return the events that they cause.

        `owner_tag` is kept in the header of each series that gets one. The events of records
        below the offset `published` are left out, because an earlier run has published them.
        """
        self.silence.lead = 0
        slots = self.table.slots(observations.keys)[observations.series]
        batches: Iterable[Batch] = [Batch(self.table, self.counts, observations, slots, owner_tag)]
        for stage in self._stages:
            batches = chain.from_iterable(map(stage, batches))
        return [event for batch in batches for event in self._detect(batch, published)]

    def silences(self, most: int | None = None) -> tuple[list[ChangeEvent], np.ndarray]:
        """Find up to `most` loaded series that have newly fallen silent, or have stayed so for
        long enough to get a follow-up. Returns the events of the former, and the slots of all.

        If a silence ends before this is called, `process` gives all that with its end.
        """
        found, events = self.silence.find(most), []
        for slot, news in found.items():
            for alarm in self.silence.alarms(news, slot):
                events.append(self._event(alarm, slot, int(alarm["index"])))
            self._follow_up_silence(news, slot)
        events.sort(key=lambda event: (event.timestamp, event.key))
        return events, np.fromiter(found, np.int64)

    def follow_up_now(self) -> None:
        """Give each open change a follow-up with its latest reading, as at the input's end."""
        for pool, slots, pool_rows in self.table.by_pool(np.arange(len(self.table))):
            for slot, changes in pool.followed_by(pool_rows).items():
                for change in changes[changes["status"] == OPEN]:
                    change["ratio"] = change["told_ratio"]  # So that it pages no sooner than live.
                    self._follow_up(change, pool, slots[slot])

    def _detect(self, batch: Batch, published: int) -> Iterator[ChangeEvent]:
        """Run the detectors on a batch that has passed every stage, and turn alarms into events."""
        steps, slots, offsets = batch.steps, batch.slots, batch.observations.offsets
        assert steps is not None
        if self.on_new_series and len(first := np.flatnonzero(steps["index"] == 0)):
            for row in first[steps["clock"][first] < CLOCK_PLANNED].tolist():
                self.on_new_series(self.table.keys[slots[row]], int(steps["time"][row]))
        # Steps before `live_from` are replayed: they update the states but emit no events.
        live_from = 0 if offsets is None else int(offsets.searchsorted(published))
        for row, alarm in self._alarms(steps, slots, live_from):
            pool, _ = self.table.place_of(slots[row])
            if row < live_from or KIND_NAMES[alarm["type"]] not in pool.settings.wanted_kinds:
                continue
            if alarm["type"] == SILENT and alarm["direction"] < 0:  # No record starts a silence.
                yield self._event(alarm, slots[row], int(alarm["index"]))
            else:
                source = self._source(batch.observations, row)
                yield self._event(alarm, slots[row], int(steps[row]["index"]), source)

    def _alarms(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> Iterator[_ReleasedAlarm]:
        """Run the detectors over the steps, and yield their alarms and those of silences.

        The detectors stop before each step that ends a silence, so that the silence's sketch shows
        the series as it was before that step.
        """
        done = 0
        for row, ended in self.silence.hear(steps, slots, live_from):
            yield from self._advance(steps, slots, done, row, live_from)
            yield from ((row, each) for each in self.silence.alarms(ended, slots[row], steps[row]))
            if row >= live_from:
                self._follow_up_silence(ended, slots[row], steps[row])
            done = row
        yield from self._advance(steps, slots, done, len(steps), live_from)

    def _advance(
        self, steps: np.ndarray, slots: np.ndarray, start: int, stop: int, live_from: int
    ) -> list[_ReleasedAlarm]:
        """Run each pool's detector over `steps[start:stop]`. Returns the alarms in step order."""
        steps, slots, alarms = steps[start:stop], slots[start:stop], []
        for pool, rows, pool_rows in self.table.by_pool(slots):
            pool_steps = steps if len(rows) == len(steps) else steps[rows]
            pool_steps["slot"] = pool_rows
            trace = np.empty(len(pool_steps), TRACE) if self.tracer else NO_TRACE
            suppressed: list[np.ndarray] = []
            follow_ups: list[np.ndarray] = []
            found = pool.method.advance(
                pool.states, pool_steps, trace, suppressed, pool.followed, follow_ups
            )
            alarms += [(start + int(rows[alarm["step"]]), alarm) for alarm in found]
            if self.tracer:
                self.tracer(slots[rows], pool_steps, trace)
            if self.on_suppressed:
                for block in suppressed:
                    self.on_suppressed(slots[rows[block["step"]]], block)
            for change in chain.from_iterable(follow_ups if self.on_follow_up else ()):
                if start + (row := rows[change["link"]]) >= live_from:
                    self._follow_up(change, pool, slots[row])
        return sorted(alarms, key=lambda each: each[0])

    def _follow_up(self, change: np.void, pool: Pool, slot: int) -> None:
        if self.on_follow_up and KIND_NAMES[change["type"]] in pool.settings.wanted_kinds:
            topic = self._origin and self._origin[0]
            self.on_follow_up(follow_up_of(change, self.table.keys[slot], topic))

    def _follow_up_silence(
        self, news: SilenceNews, slot: int, returning_step: np.void | None = None
    ) -> None:
        if self.on_follow_up:
            topic = self._origin and self._origin[0]
            for follow_up in self.silence.follow_ups(news, slot, topic, returning_step):
                self.on_follow_up(follow_up)

    def _event(
        self, alarm: np.void, slot: int, index: int, source: Source | None = None
    ) -> ChangeEvent:
        key, topic = self.table.keys[slot], self._origin and self._origin[0]
        settings = self.table.place_of(slot)[0].settings
        event = event_from_alarm(alarm, key, index, settings, topic, source, self.naming)
        severity = self._severities.get(int(self.table.notes["pool"][slot]))
        return replace(event, min_severity=severity) if severity else event

    def _source(self, observations: Observations, row: int) -> Source | None:
        if self._origin is None:
            return None
        if observations.sources is not None:
            partition, offset = observations.sources[row].tolist()
            return None if partition == NO_SOURCE else Source(self._origin[0], partition, offset)
        offsets = observations.offsets
        return None if offsets is None else Source(*self._origin, int(offsets[row]))
