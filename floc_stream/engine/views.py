"""Read-only views of an engine's series. They neither add a series to its table nor change one."""

from dataclasses import dataclass, replace

import numpy as np

from floc_stream.detection.method import ALARM, EXPECTATION, OpenEvent, Status
from floc_stream.engine.alarms import sketch_of
from floc_stream.engine.table import StateTable


@dataclass(frozen=True)
class SeriesView:
    header: np.void
    status: Status
    latest: np.void
    """The EXPECTATION of the series' latest record."""
    sketch: list[list[float]]
    """Pairs of epoch seconds and a value, like an event's `sketch`."""


def view_of(table: StateTable, key: bytes) -> SeriesView | None:
    """A view of a series that is in memory or on disk. None if it is unknown or ignored."""
    if (copy := table.copy_of(key)) is None:
        return None
    (pool,) = (pool for pool in copy.pools.values() if pool.size)
    header, status, alarm = copy.headers[0], pool.method.status(pool.states, 0), np.zeros(1, ALARM)
    if pool.watches_silence and (heartbeat := pool.states["heartbeat"][0])["is_told"]:
        silence = OpenEvent("silent", int(heartbeat["time"] + heartbeat["allowed"]))
        status = replace(status, open_events=(*status.open_events, silence))
    pool.method.sketch(pool.states, 0, int(header["time"]), alarm)
    return SeriesView(header, status, pool.method.expectations(pool.states)[0], sketch_of(alarm[0]))


def expectations_of(table: StateTable, slots: np.ndarray) -> np.ndarray:
    """An EXPECTATION of each series' latest record."""
    found = np.empty(len(slots), EXPECTATION)
    for pool, rows, pool_rows in table.by_pool(slots):
        found[rows] = pool.method.expectations(pool.copy_rows(pool_rows).view(pool.dtype)[:, 0])
    return found
