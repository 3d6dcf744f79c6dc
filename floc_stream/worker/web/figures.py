"""The worker's figures at one moment, which both the metrics and the page show."""

import asyncio
import time
from dataclasses import dataclass

import numpy as np

from floc_stream.detection.method import PHASE_NAMES
from floc_stream.engine.views import phase_slices
from floc_stream.kinds import CHANGES, KIND_NAMES
from floc_stream.worker.operator import Operator
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.stats import Stats

_SLICE = 50_000  # Series counted before the agent gets a turn.
_PAUSE_FACTOR = 100  # A count is reused for this many times as long as it took.


@dataclass(frozen=True)
class PartitionFigures:
    """None stands for what is not known, or does not apply."""

    topic: str
    partition: int
    state: str
    lag: int | None = None
    checkpoint_age_seconds: float | None = None
    recovery_remaining: int | None = None
    idle_seconds: float | None = None


@dataclass(frozen=True)
class Figures:
    records: dict[str, int]
    events: dict[str, int]
    series: dict[str, int]
    partitions: list[PartitionFigures]


class FigureCollector:
    """Collects the figures, and caches the count of series, which is slow for a large fleet."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._counting = asyncio.Lock()
        self._series: dict[str, int] = {}
        self._good_until = 0.0

    async def figures(self) -> Figures:
        async with self._counting:
            if time.monotonic() >= self._good_until:
                self._series, cost = await _count_series(self._operator.partitions())
                self._good_until = time.monotonic() + _PAUSE_FACTOR * cost
        stats, shown = (
            self._operator.context.stats,
            {*CHANGES, *self._operator.context.wanted.pipeline.kinds},
        )
        return Figures(
            records=_records(stats, self._operator.context.job.config.watches_plain_series),
            events={name: stats.events[name] for name in KIND_NAMES if name in shown},
            series=self._series,
            partitions=_partitions(self._operator),
        )


def _records(stats: Stats, watches_plain_series: bool) -> dict[str, int]:
    """Observations by outcome.

    If plain series are watched too, rollups read the same observations again, so only their late
    ones are added.
    """
    totals = (stats.observations if watches_plain_series else stats.rollups).totals()
    totals["late"] = stats.observations.late + stats.rollups.late
    return totals | {"dead_lettered": stats.dead_letters}


async def _count_series(partitions: list[Partition]) -> tuple[dict[str, int], float]:
    """The series by phase, and the seconds of work that it took to count them."""
    counts, on_disk = np.zeros(len(PHASE_NAMES), np.int64), 0
    cost, resumed, next_pause = 0.0, time.monotonic(), _SLICE
    for partition in partitions:
        in_both = int(np.count_nonzero(partition.pipeline.table.notes["stored"]))
        on_disk += partition.checkpointer.mark.series - in_both + partition.pipeline.table.shelved
        for part in phase_slices(partition.pipeline.table, _SLICE):
            counts += part
            if counts.sum() >= next_pause:
                cost += time.monotonic() - resumed
                await asyncio.sleep(0)
                resumed, next_pause = time.monotonic(), int(counts.sum()) + _SLICE
    series = dict(zip(PHASE_NAMES, counts.tolist(), strict=True)) | {"on_disk": on_disk}
    return series, cost + time.monotonic() - resumed


def _partitions(operator: Operator) -> list[PartitionFigures]:
    found = []
    for tp, ownership in sorted(operator.owned.items()):
        lag = age = idle = None
        if partition := ownership.partition:
            lag, age = partition.lag(partition.checkpointer.position), partition.checkpointer.age
            idle = time.monotonic() - partition.last_records_at
        found.append(
            PartitionFigures(*tp, ownership.state, lag, age, ownership.changelog_left, idle)
        )
        if ownership.gatherer:
            for reader, lag in ownership.gatherer.lags().items():
                idle = time.monotonic() - reader.last_records_at
                found.append(PartitionFigures(*reader.tp, "repartitioning", lag, idle_seconds=idle))
    return found
