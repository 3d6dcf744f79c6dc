"""Watches engines at work, and keeps what the report and `--expected` need."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import msgspec
import numpy as np

from floc_stream.detection.method import (
    IS_LEARNING,
    IS_PLANNED,
    IS_SETTLING,
    IS_STOPPED,
    REASONS,
    SUPPRESSED,
    TOO_FEW_READINGS,
    WITHOUT_BASIS,
    Status,
)
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.settings import NO_CONTEXT, Context
from floc_stream.engine.context_view import ContextView, context_view_of
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.planned.schedule import Schedule
from floc_stream.incidents.scoring import WARNING
from floc_stream.report.recording import Recording
from floc_stream.text import series_name

MOST_EVENTS = 50_000
MOST_SUPPRESSED = 100_000
MOST_MARKS = 1000  # A series' starts, and its changes of mode.
_UNSEEN = -1


@dataclass(eq=False, slots=True)
class Series:
    number: int
    """Its index in `Collector.series`, which is also its number in the recording."""
    engine: Pipeline
    slot: int
    partition: int | None
    name: str
    counts: Counter[str] = field(default_factory=Counter)
    """The number of its events of each type, without those that end another."""
    worst_score: float = 0.0
    starts: dict[int, float] = field(default_factory=dict)
    mode_changes: dict[int, float] = field(default_factory=dict)
    """When its unit started and changed its mode, in microseconds, with the mode from then on."""

    @property
    def status(self) -> Status:
        return self.engine.table.status(self.slot)

    @property
    def settings(self) -> DetectorSettings:
        return self.engine.table.place_of(self.slot)[0].settings

    @property
    def context(self) -> Context:
        store = self.engine.table.context
        return store.contexts[self.engine.table.notes["pool"][self.slot]] if store else NO_CONTEXT

    @property
    def context_view(self) -> ContextView | None:
        return context_view_of(self.engine.table, self.slot)

    @property
    def reason_words(self) -> list[str | None]:
        """Why one of its records is not judged, for each `reason` of a STEP_CONTEXT."""
        store = self.engine.table.context
        has_peers = bool(store and store.places[self.slot].group)
        has_loads = bool(store and store.links["uses_loads"][self.slot])
        words = {
            IS_PLANNED: "planned",
            IS_STOPPED: "stopped",
            IS_SETTLING: "settling",
            IS_LEARNING: "learning a new load" if has_loads else "learning if it is a counter",
            WITHOUT_BASIS: "too few peers" if has_peers else "no reading of its load",
            TOO_FEW_READINGS: "too few readings",
        }
        return [words.get(reason) for reason in range(max(words) + 1)]

    @property
    def schedule(self) -> Schedule | None:
        return self.engine.table.schedule_of(self.slot)


@dataclass(eq=False, slots=True)
class Change:
    """An event, the one that has ended it, and its latest follow-up."""

    series: Series
    event: ChangeEvent
    ending: ChangeEvent | None = None
    follow_up: FollowUp | None = None

    @property
    def score(self) -> float | None:
        """The highest that it has reached. The classic method gives none."""
        scores = (self.event.score, self.follow_up.score if self.follow_up else None)
        return max((each for each in scores if each is not None), default=None)

    @property
    def importance(self) -> float:
        return WARNING if (score := self.score) is None else score


class Collector:
    def __init__(self, config: PipelineConfig) -> None:
        self.config = config
        self.series: list[Series] = []
        self.recording = Recording(has_context=bool(config.contexts))
        self.suppressed_counts = np.zeros((0, len(REASONS)), np.int64)
        """The number of suppressed changes, with a row for each series and a column per reason."""
        self._by_name: dict[tuple[int | None, str], Series] = {}
        self._engines: dict[int | None, Pipeline] = {}
        # For each partition, the series number of each slot of its engine.
        self._numbers: dict[int | None, np.ndarray] = {}
        self._changes: dict[str, Change] = {}  # By their events' ids.
        self._early: dict[str, FollowUp] = {}  # A pipeline gives a follow-up before its event.
        self._suppressed = [(np.empty(0, np.int64), np.empty(0, SUPPRESSED))]
        self._suppressed_rows = 0

    def watch(self, engine: Pipeline, partition: int | None = None) -> None:
        """Attach to an engine before its first observation. The engine must never drop a series."""
        self._engines[partition], self._numbers[partition] = engine, np.empty(0, np.int64)
        engine.tracer = partial(self._trace, partition)
        engine.on_suppressed = partial(self._note_suppressed, partition)

    def event(self, event: ChangeEvent, partition: int | None = None) -> None:
        """Collect an event. Past MOST_EVENTS, those with the lowest scores are only counted."""
        event = replace(event, sketch=[], labels={})
        if event.ends:
            if change := self._changes.get(event.ends):
                change.ending = event
            return
        series = self._named(partition, event.key)
        change = Change(series, event, follow_up=self._early.pop(event.id, None))
        series.counts[event.type] += 1
        series.worst_score = max(series.worst_score, change.importance)
        self._changes[event.id] = change
        if len(self._changes) > 2 * MOST_EVENTS:
            self._changes = {each.event.id: each for each in reversed(self.changes())}

    def follow_up(self, follow_up: FollowUp, partition: int | None = None) -> None:
        """Collect how a change stands now. It may come before the change's event, or after it."""
        follow_up = msgspec.structs.replace(follow_up, chart=[])
        series = self._named(partition, follow_up.key)
        series.worst_score = max(series.worst_score, follow_up.score or 0.0)
        if change := self._changes.get(follow_up.change):
            change.follow_up = follow_up
        else:
            self._early[follow_up.change] = follow_up

    def changes(self) -> list[Change]:
        """The kept changes, with the highest score first, and of equal ones the latest."""
        ranked = sorted(self._changes.values(), key=lambda change: change.importance)
        return ranked[::-1][:MOST_EVENTS]

    def suppressed(self) -> tuple[np.ndarray, np.ndarray]:
        """The unpublished changes that scored highest: series' numbers, and SUPPRESSED rows."""
        numbers, rows = map(np.concatenate, zip(*self._suppressed, strict=True))
        kept = np.lexsort((-abs(rows["size"]), -rows["score"]))[:MOST_SUPPRESSED]
        self._suppressed, self._suppressed_rows = [(numbers[kept], rows[kept])], len(kept)
        return self._suppressed[0]

    def _named(self, partition: int | None, name: str) -> Series:
        # A series with peers may fall silent before any window of its readings has been judged.
        if (partition, name) not in self._by_name:
            names = list(map(series_name, self._engines[partition].table.keys))
            self._numbers_of(partition, np.array([names.index(name)]))
        return self._by_name[partition, name]

    def _trace(
        self,
        partition: int | None,
        slots: np.ndarray,
        steps: np.ndarray,
        trace: np.ndarray,
        contexts: np.ndarray,
    ) -> None:
        numbers = self._numbers_of(partition, slots)
        self.recording.add(numbers, steps, trace, contexts)
        if len(contexts):
            self._note_marks(numbers, steps, contexts)

    def _note_marks(self, numbers: np.ndarray, steps: np.ndarray, contexts: np.ndarray) -> None:
        """Keep the starts and the changes of mode that have come since each step's predecessor."""
        since = np.maximum(steps["time"] - steps["elapsed"], 1)
        for name, kept in (("started_at", "starts"), ("mode_changed_at", "mode_changes")):
            for row in np.flatnonzero(contexts[name] >= since).tolist():
                if len(marks := getattr(self.series[numbers[row]], kept)) < MOST_MARKS:
                    # A window that ends at the change has the old mode, so the later step counts.
                    marks[int(contexts[name][row])] = float(contexts["unit_mode"][row])

    def _numbers_of(self, partition: int | None, slots: np.ndarray) -> np.ndarray:
        """The number of each slot's series. Those that are new get one."""
        engine, numbers = self._engines[partition], self._numbers[partition]
        if len(numbers) < len(engine.table):
            numbers = self._numbers[partition] = np.append(
                numbers, np.full(len(engine.table), _UNSEEN)
            )
        for slot in np.unique(slots[numbers[slots] == _UNSEEN]).tolist():
            numbers[slot], name = len(self.series), series_name(engine.table.keys[slot])
            self.series.append(Series(len(self.series), engine, slot, partition, name))
            self._by_name[partition, name] = self.series[-1]
        if (lacking := len(self.series) - len(self.suppressed_counts)) > 0:
            room = (0, max(lacking, len(self.series) // 2)), (0, 0)
            self.suppressed_counts = np.pad(self.suppressed_counts, room)
        return numbers[slots]

    def _note_suppressed(self, partition: int | None, slots: np.ndarray, rows: np.ndarray) -> None:
        numbers = self._numbers[partition][slots]
        np.add.at(self.suppressed_counts, (numbers, rows["reason"]), 1)
        self._suppressed.append((numbers, rows))
        self._suppressed_rows += len(rows)
        if self._suppressed_rows > 2 * MOST_SUPPRESSED:
            self.suppressed()
