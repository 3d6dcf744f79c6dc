"""Read-only views of a pipeline's series. They neither add a series to its table nor change one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from floc_stream.detection.followed import OPEN
from floc_stream.detection.method import ALARM, EXPECTATION, PHASE_NAMES, Status
from floc_stream.engine.alarms import sketch_of
from floc_stream.engine.table import StateTable
from floc_stream.kinds import KIND_NAMES, SPIKE


@dataclass(frozen=True)
class OpenEvent:
    """A published change that has neither ended nor become the new normal."""

    type: str
    time: int
    size: float | None = None


@dataclass(frozen=True)
class SeriesView:
    header: np.void
    status: Status
    latest: np.void
    """The EXPECTATION of the series' latest record."""
    sketch: list[list[float]]
    """Pairs of epoch seconds and a value, like an event's `sketch`."""
    open_events: list[OpenEvent]


def view_of(table: StateTable, key: bytes) -> SeriesView | None:
    """A view of a series that is in memory or on disk. None if it is unknown or ignored."""
    if (copy := table.copy_of(key)) is None:
        return None
    (pool,) = (pool for pool in copy.pools.values() if pool.size)
    header, status, alarm = copy.headers[0], pool.method.status(pool.states, 0), np.zeros(1, ALARM)
    open_events = [
        OpenEvent(
            KIND_NAMES[each["type"]],
            int(each["time"]),
            float(each["size"]) if each["type"] <= SPIKE else None,
        )
        for each in pool.followed_by(np.array([0])).get(0, ())
        if each["status"] == OPEN
    ]
    if pool.watches_silence and (heartbeat := pool.states["heartbeat"][0])["is_told"]:
        open_events.append(OpenEvent("silent", int(heartbeat["time"] + heartbeat["allowed"])))
    pool.method.sketch(pool.states, 0, int(header["time"]), alarm)
    latest = pool.method.expectations(pool.states)[0]
    return SeriesView(header, status, latest, sketch_of(alarm[0]), open_events)


def expectations_of(table: StateTable, slots: np.ndarray) -> np.ndarray:
    """An EXPECTATION of each series' latest record."""
    found = np.empty(len(slots), EXPECTATION)
    for pool, rows, pool_rows in table.by_pool(slots):
        found[rows] = pool.method.expectations(pool.copy_rows(pool_rows).view(pool.dtype)[:, 0])
    return found


def phase_slices(table: StateTable, size: int) -> Iterator[np.ndarray]:
    """Yield the number of series in each phase, for `size` series at a time.

    The pipeline may process observations between two slices.
    """
    for pool in table.pools.values():
        for start in range(0, pool.size, size):
            phases = pool.method.phases(pool.states[start : min(start + size, pool.size)])
            yield np.bincount(phases, minlength=len(PHASE_NAMES))


def count_unwatched(table: StateTable) -> int:
    """Count the series whose first warm-up is not over."""
    counts, unwatched = table.headers["count"], 0
    for pool, slots, pool_rows in table.by_pool(np.arange(len(table))):
        unwatched += int(pool.method.unwatched(pool.states, pool_rows, counts[slots]).sum())
    return unwatched
