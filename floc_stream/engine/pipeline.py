"""The one pipeline: observations pass its stages, then their series' detectors, and give events.

`scan`, `prime`, `Detector`, `Fleet`, `add_agent` and the worker each run one for each partition of
their input. Stages that need all partitions at once come before it: see `gathering.py`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.followed import OPEN
from floc_stream.detection.method import CLOCK_ALL_PLANNED, CLOCK_PLANNED, NO_BASIS, NO_TRACE, TRACE
from floc_stream.engine import order, stages
from floc_stream.engine.alarms import event_from_alarm
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.config_change import ConfigChange
from floc_stream.engine.context.remarks import Remark, remarks_on
from floc_stream.engine.context.stage import put_in_context
from floc_stream.engine.context.store import ContextStore
from floc_stream.engine.events import ChangeEvent, Source
from floc_stream.engine.follow_ups import FollowUp, follow_up_of
from floc_stream.engine.naming import PLAIN_NAMING, ROLLUP_NAMING, Naming
from floc_stream.engine.observations import NO_SOURCE, Counts, Observations
from floc_stream.engine.planned.schedule import Schedules
from floc_stream.engine.pool import Pool
from floc_stream.engine.rules import Matcher
from floc_stream.engine.silence import Silence, SilenceNews
from floc_stream.engine.stages import Batch, Judged, Stage
from floc_stream.engine.table import Loader, StateTable
from floc_stream.kinds import KIND_NAMES

Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
"""Gets the detectors' slots, STEPs, TRACEs and any STEP_CONTEXTs, in order for each series."""


def stages_of(config: PipelineConfig) -> list[Stage]:
    """The stages that this config calls for, in the order in which observations pass them."""
    is_needed: dict[Stage, bool] = {
        stages.skip_ignored: bool(config.rules),
        stages.skip_applied: True,
        stages.in_chunks: True,
        stages.find_planned_windows: bool(config.windows),
        order.admit: True,
        put_in_context: bool(config.contexts),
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

    def configure(self, config: PipelineConfig, change: ConfigChange | None = None) -> None:
        """Switch to this config. Save the series that `change` concerns first, as they are
        dropped from memory. Without one, all are.
        """
        self.config = config
        if self.naming is ROLLUP_NAMING:  # A rollup's series belongs to no unit.
            config = config.without_context()
        has_context = bool(config.contexts)
        pools = [
            Pool(build_method(each, has_context), each, context.shape(config.peering))
            if each
            else None
            for each, context in config.by_rule
        ]
        store = ContextStore(config, self.naming) if config.contexts else None
        matcher, schedules = Matcher(config.rules), Schedules(config.windows)
        if change and len(change.slots) < len(self.table):
            self.table.remove(change.slots)
            self.table.renumber(change.kept_pools, pools, matcher, schedules)
        else:
            self.table.configure(pools, matcher, schedules, store)
        self._stages = stages_of(config)
        self._severities = {number: rule.severity for number, rule in enumerate(config.rules)}

    @property
    def shape(self) -> str:
        """A description of the settings that a stored state is only valid under."""
        *rule_shapes, (_, default_shape) = (
            (n, pool.method.shape + pool.context) for n, pool in self.table.pools.items()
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
        slots = self.table.slots(observations.keys).take(observations.series)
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

    def context_remarks(self) -> list[Remark]:
        """Where the context is not as the settings assume. This walks all series."""
        return list(remarks_on(self.table)) if self.table.context else []

    def _detect(self, batch: Batch, published: int) -> Iterator[ChangeEvent]:
        """Run the detectors on a batch that has passed every stage, and turn alarms into events.

        The detectors stop before each step that ends a silence, so that the silence's sketch shows
        the series as it was before that step.
        """
        assert batch.steps is not None
        observations, offsets = batch.observations, batch.observations.offsets
        heard = Judged(batch.steps, batch.slots, batch.rows)
        judged = batch.judged or heard
        self._note_new_series(heard)
        # Observations before `live_from` are replayed: they update the states but emit no events.
        live_from = 0 if offsets is None else int(offsets.searchsorted(published))
        done = 0
        for number, ended in self.silence.hear(heard.steps, heard.slots, heard.before(live_from)):
            row, slot, step = heard.row_of(number), heard.slots[number], heard.steps[number]
            yield from self._advance(
                judged, done, done := judged.before(row), live_from, observations
            )
            if row < live_from:
                continue
            for alarm in self.silence.alarms(ended, slot, step):
                is_start = alarm["direction"] < 0  # No record starts a silence.
                source = None if is_start else self._source(observations, row)
                yield self._event(alarm, slot, int((alarm if is_start else step)["index"]), source)
            self._follow_up_silence(ended, slot, step)
        yield from self._advance(judged, done, len(judged.steps), live_from, observations)

    def _note_new_series(self, heard: Judged) -> None:
        if self.on_new_series and len(first := np.flatnonzero(heard.steps["index"] == 0)):
            for number in first.tolist():
                time, value, clock = heard.steps[number][["time", "value", "clock"]].item()
                if clock not in (CLOCK_PLANNED, CLOCK_ALL_PLANNED) and not math.isnan(value):
                    self.on_new_series(self.table.keys[heard.slots[number]], time)

    def _advance(
        self, judged: Judged, start: int, stop: int, live_from: int, observations: Observations
    ) -> list[ChangeEvent]:
        """Run each pool's detector over the steps from `start` to `stop`. Events are in order."""
        steps, slots, contexts = (
            each[start:stop] for each in (judged.steps, judged.slots, judged.contexts)
        )
        first_live, alarms = judged.before(live_from) - start, []
        for pool, rows, pool_rows in self.table.by_pool(slots):
            is_all = len(rows) == len(steps)
            pool_steps = steps if is_all else steps[rows]
            pool_contexts = contexts if is_all or not len(contexts) else contexts[rows]
            pool_steps["slot"] = pool_rows
            trace = np.zeros(len(pool_steps), TRACE) if self.tracer else NO_TRACE
            suppressed: list[np.ndarray] = []
            follow_ups: list[np.ndarray] = []
            found = pool.method.advance(
                pool.states, pool_steps, trace, suppressed, pool.followed, follow_ups, pool_contexts
            )
            for alarm in found:
                is_wanted = KIND_NAMES[alarm["type"]] in pool.settings.wanted_kinds
                if is_wanted and (row := int(rows[alarm["step"]])) >= first_live:
                    alarms.append((start + row, alarm))
            if self.tracer:
                self.tracer(slots[rows], pool_steps, trace, pool_contexts)
            if self.on_suppressed:
                for block in suppressed:
                    self.on_suppressed(slots[rows[block["step"]]], block)
            for change in chain.from_iterable(follow_ups if self.on_follow_up else ()):
                if (row := rows[change["link"]]) >= first_live:
                    self._follow_up(change, pool, slots[row])
        alarms.sort(key=lambda each: each[0])
        return [self._event_of_step(alarm, judged, step, observations) for step, alarm in alarms]

    def _event_of_step(
        self, alarm: np.void, judged: Judged, step: int, observations: Observations
    ) -> ChangeEvent:
        slot, index = judged.slots[step], int(judged.steps[step]["index"])
        if not len(judged.contexts) or (context := judged.contexts[step])["basis"] == NO_BASIS:
            return self._event(alarm, slot, index, self._source(observations, judged.row_of(step)))
        (partition, offset), source = map(int, context["source"]), None
        if self._origin and offset >= 0:
            topic, own_partition = self._origin
            source = Source(topic, own_partition if partition == NO_SOURCE else partition, offset)
        return self._event(alarm, slot, index, source, context)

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
        self,
        alarm: np.void,
        slot: int,
        index: int,
        source: Source | None = None,
        context: np.void | None = None,
    ) -> ChangeEvent:
        key, topic = self.table.keys[slot], self._origin and self._origin[0]
        settings = self.table.place_of(slot)[0].settings
        rule, store = int(self.table.notes["pool"][slot]), self.table.context
        in_context = (store.contexts[rule], context) if store and context is not None else None
        event = event_from_alarm(
            alarm, key, index, settings, topic, source, self.naming, in_context
        )
        severity = self._severities.get(rule)
        return replace(event, min_severity=severity) if severity else event

    def _source(self, observations: Observations, row: int) -> Source | None:
        if self._origin is None:
            return None
        if observations.sources is not None:
            partition, offset = observations.sources[row].tolist()
            return None if partition == NO_SOURCE else Source(self._origin[0], partition, offset)
        offsets = observations.offsets
        return None if offsets is None else Source(*self._origin, int(offsets[row]))
