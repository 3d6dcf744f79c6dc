"""Watches engines at work, and keeps what the page needs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from floc_stream.detection.method import CLOCK_DOUBTFUL, REASONS, WANTED, WARMING_UP, Status
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.rules import Matcher, Rule
from floc_stream.kinds import KIND_NAMES
from floc_stream.report.envelopes import MOST_SERIES, Envelopes
from floc_stream.text import series_name

EVENTS_A_SERIES = 200
MOST_EVENTS = 20_000
_LARGEST_VALUE = 1e100  # Leaves room for sums of squares.
_UNSEEN, _NO_ROOM = -1, -2


@dataclass
class Series:
    key: bytes
    name: str
    partition: int | None
    settings: DetectorSettings
    row: int | None
    """Its place in the envelopes; None if they were full when it came."""
    counts: Counter[str] = field(default_factory=Counter)
    events: list[ChangeEvent] = field(default_factory=list)
    """The first ones."""


class Collector:
    def __init__(self, settings: DetectorSettings, rules: Sequence[Rule] = ()) -> None:
        self.settings, self.rules = settings, rules
        self.series: dict[tuple[int | None, str], Series] = {}
        self.envelopes = Envelopes()
        self.withheld = np.zeros((MOST_SERIES, len(REASONS)), np.int64)
        """For each row of the envelopes, the changes that were not published, by reason."""
        self.engines: dict[int | None, Engine] = {}
        chosen = filter(None, [settings, *(rule.detector for rule in rules)])
        wanted = {kind for each in chosen for kind in each.wanted_kinds}
        self.changes = {kind: 0 for kind in KIND_NAMES if kind in wanted}
        self._matcher = Matcher(rules)
        self._rows: dict[int | None, np.ndarray] = {}  # By each engine's slots.
        self._traced = self._kept = 0

    def watch(self, engine: Engine, partition: int | None = None) -> None:
        """Call before the engine's first observation. It must never drop a series."""
        self.engines[partition], self._rows[partition] = engine, np.empty(0, np.int64)
        engine.tracer = partial(self._trace, partition)

    def event(self, event: ChangeEvent, partition: int | None = None) -> None:
        self.changes[event.type] += 1
        series = self.series.get((partition, event.key))
        if series is None:
            if len(self.series) >= 2 * MOST_SERIES:
                return
            series = self._add(partition, event.key.encode(), None)
        series.counts[event.type] += 1
        # A few are always kept, so that early floods leave no series without its marks.
        if len(series.events) < (EVENTS_A_SERIES if self._kept < MOST_EVENTS else 5):
            series.events.append(event)
            self._kept += 1

    def status(self, series: Series) -> Status | None:
        peeked = self.engines[series.partition].peek(series.key)
        return peeked[1] if peeked else None

    def _add(self, partition: int | None, key: bytes, row: int | None) -> Series:
        (rule,) = self._matcher.first_rules([key])
        settings = self.rules[rule].detector if rule < len(self.rules) else None
        series = Series(key, series_name(key), partition, settings or self.settings, row)
        self.series[partition, series.name] = series
        return series

    def _rows_of(self, partition: int | None, slots: np.ndarray) -> np.ndarray:
        keys, rows = self.engines[partition].table.keys, self._rows[partition]
        if len(rows) < len(keys):
            rows = self._rows[partition] = np.append(rows, np.full(len(keys), _UNSEEN))
        new = np.unique(slots[rows[slots] == _UNSEEN])
        rows[new] = _NO_ROOM
        for slot in new[: MOST_SERIES - self._traced].tolist():
            self._add(partition, keys[slot], self._traced)
            rows[slot] = self._traced
            self._traced += 1
        return rows[slots]

    def _trace(
        self, partition: int | None, slots: np.ndarray, steps: np.ndarray, trace: np.ndarray
    ) -> None:
        rows = self._rows_of(partition, slots)
        order = np.argsort(rows, kind="stable")
        order = order[rows[order] >= 0]
        if not len(order):
            return
        rows, steps, trace = rows[order], steps[order], trace[order]
        values = trace["value"].clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        is_withheld = trace["withheld"] != WANTED
        np.add.at(self.withheld, (rows[is_withheld], trace["withheld"][is_withheld]), 1)
        times = np.where(steps["clock"] == CLOCK_DOUBTFUL, np.nan, steps["time"] / 1e6)
        baseline = trace["baseline"].clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        is_warming = trace["phase"] == WARMING_UP
        self.envelopes.add(
            rows,
            steps["index"],
            start=times,
            end=times,
            low=values,
            high=values,
            evidence=np.where(is_warming, np.nan, trace["evidence"]),
            total=np.nan_to_num(values),
            count=~np.isnan(values),
            expected=np.nan_to_num(baseline),
            predicted=~np.isnan(baseline),
            warming=is_warming,
        )
