"""One config's pipelines over a history, and the incidents that their events make."""

from collections.abc import Iterator, Mapping
from functools import partial

import msgspec
import numpy as np

from floc_stream.cli.input.sources import ROLLUPS, Source, TopicSource
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.engine.naming import ROLLUP_NAMING, Naming
from floc_stream.engine.observations import Counts, Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.catalog import MOST_SERIES
from floc_stream.incidents.replay import replay
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.report.collector import Collector
from floc_stream.report.paging import Paging
from floc_stream.text import series_name


class Backtest:
    def __init__(
        self,
        source: Source,
        config: PipelineConfig,
        most_grouped: float,
        collector: Collector | None = None,
        collects_events: bool = False,
    ) -> None:
        """Incidents are made from the first `most_grouped` events."""
        self.pipelines: dict[int | None, Pipeline] = {}
        self.counts, self.changes = Counts(), 0
        self._source, self._config, self._most_grouped = source, config, most_grouped
        self._collector = collector
        self._event_collector = collector if collects_events else None
        self._events: list[ChangeEvent] = []
        self._follow_ups: list[FollowUp] = []
        self._first_times: dict[bytes, tuple[int, Naming]] = {}

    def process(self, partition: int | None, observations: Observations) -> list[ChangeEvent]:
        pipeline = self.pipelines.get(partition) or self._new_pipeline(partition)
        return self._noted(partition, [*pipeline.process(observations), *pipeline.silences()[0]])

    def finish(self, leads: Mapping[int, int]) -> list[ChangeEvent]:
        """The last events. `leads` has a later time by which to judge some partitions' silences."""
        events = []
        for partition, lead in leads.items():
            self.pipelines[partition].silence.lead = lead
            events += self._noted(partition, self.pipelines[partition].silences()[0])
        for pipeline in self.pipelines.values():
            pipeline.follow_up_now()
        return events

    def names(self) -> Iterator[str]:
        return (series_name(key) for each in self.pipelines.values() for key in each.table.keys)

    def extent(self) -> tuple[float, float]:
        """The earliest and the latest time of any series, in epoch seconds."""
        first = min((time for time, _ in self._first_times.values()), default=np.inf)
        return first / 1e6, float(self._last_times().max(initial=-np.inf))

    def paging(self, grouping: IncidentSettings) -> Paging:
        """Groups the events into incidents as alert would, and finds the time that is covered.

        The start and the end are quantiles of the series' first and last times, so that a few wrong
        clocks change neither the incidents nor the time covered.
        """
        firsts = [time for time, _ in self._first_times.values()]
        if not (firsts and len(lasts := self._last_times())):
            return Paging([], 0.0, 0.0, grouping)
        start = np.quantile(firsts, 0.02, method="lower") / 1e6
        covered = float(start), float(np.quantile(lasts, 0.98, method="higher"))
        if not self._events:
            return Paging([], *covered, grouping)
        end = float(np.quantile(lasts, 0.9, method="lower"))
        later_last_times = (
            (series_name(table.keys[slot]), int(table.headers["time"][slot]) / 1e6)
            for table in (pipeline.table for pipeline in self.pipelines.values())
            for slot in np.flatnonzero(table.headers["time"] / 1e6 > end).tolist()
        )
        series = (
            (series_name(key), Announcement(naming.labels(key), time / 1e6))
            for key, (time, naming) in self._first_times.items()
        )
        incidents = replay(self._events, end, grouping, series, later_last_times, self._follow_ups)
        return Paging(incidents, *covered, grouping, self._events)

    def _last_times(self) -> np.ndarray:
        headers = [pipeline.table.headers for pipeline in self.pipelines.values()]
        return np.concatenate([[], *(each["time"][each["count"] > 0] for each in headers)]) / 1e6

    def _new_pipeline(self, partition: int | None) -> Pipeline:
        source = self._source
        naming = ROLLUP_NAMING if partition == ROLLUPS else source.naming
        origin = (source.topic, partition or 0) if isinstance(source, TopicSource) else None
        self.pipelines[partition] = pipeline = Pipeline(self._config, origin, None, naming)
        if partition != ROLLUPS:
            pipeline.counts = self.counts
        if self._most_grouped:
            pipeline.on_new_series = partial(self._note_series, naming)
            pipeline.on_follow_up = partial(self._note_follow_up, partition)
        if self._collector:
            self._collector.watch(pipeline, partition)
        return pipeline

    def _noted(self, partition: int | None, events: list[ChangeEvent]) -> list[ChangeEvent]:
        for event in events:
            if self.changes < self._most_grouped:
                self._events.append(event)
            self.changes += 1
            if self._event_collector:
                self._event_collector.event(event, partition)
        return events

    def _note_series(self, naming: Naming, key: bytes, time: int) -> None:
        if len(known := self._first_times) < MOST_SERIES:
            known[key] = min(time, known.get(key, (time,))[0]), naming

    def _note_follow_up(self, partition: int | None, follow_up: FollowUp) -> None:
        if self._event_collector:
            self._event_collector.follow_up(follow_up, partition)
        if self.changes < self._most_grouped:
            # Only `alert`'s page draws these charts, and they would take most of the memory.
            self._follow_ups.append(msgspec.structs.replace(follow_up, chart=[]))
