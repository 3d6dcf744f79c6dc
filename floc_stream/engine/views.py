"""Read-only views of a pipeline's series. They neither add a series to its table nor change one."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from floc_stream.detection.method import ALARM, EXPECTATION, PHASE_NAMES, Status
from floc_stream.engine.alarms import sketch_of
from floc_stream.engine.context_view import ContextView, context_view_of
from floc_stream.engine.events import finite_or_none, rfc3339
from floc_stream.engine.follow_ups import ChangeStatus, ChartPoint, Latest, follow_up_of
from floc_stream.engine.heartbeat import SETTLED
from floc_stream.engine.pool import Pool
from floc_stream.engine.table import ABSENT, StateTable
from floc_stream.kinds import KIND_NAMES, OUTLIER, SPIKE


@dataclass(frozen=True)
class Verdict:
    """A published change, and how it stands. From `status` on, it is like a follow-up."""

    type: str
    timestamp: str
    size: float | None
    """As in its event, except that a counter's type and size are those of its rate."""
    status: ChangeStatus
    latest: Latest
    """The latest reading and what was expected. For a recovered change, when it was found back."""
    score: float | None = None
    """Its highest so far."""
    is_growing: bool = False
    chart: list[ChartPoint] = field(default_factory=list)
    is_confirmed: bool = False
    """True for a spike that a jump or a kink has since told again."""


@dataclass(frozen=True)
class SeriesView:
    header: np.void
    status: Status
    latest: np.void
    """The EXPECTATION of the series' latest record."""
    sketch: list[list[float]]
    """Pairs of epoch seconds and a value, like an event's `sketch`."""
    open_events: list[Verdict]
    """The open changes, oldest first, and any stuck value, outlier or silence that still holds."""
    settled_events: list[Verdict]
    """The changes that have lately recovered or become the new normal, oldest first."""
    context: ContextView | None
    limit: float | None


def view_of(table: StateTable, key: bytes) -> SeriesView | None:
    """A view of a series that is in memory or on disk. None if it is unknown or ignored."""
    if (copy := table.copy_of(key)) is None:
        return None
    (pool,) = (pool for pool in copy.pools.values() if pool.size)
    header, status, alarm = copy.headers[0], pool.method.status(pool.states, 0), np.zeros(1, ALARM)
    pool.method.sketch(pool.states, 0, int(header["time"]), alarm)
    latest = pool.method.expectations(pool.states)[0]
    reading = Latest(rfc3339(int(header["time"])), finite_or_none(latest["value"]), None)

    followed = verdicts_on(copy, key)
    open_events = [each for each in followed if each.status == "open"]
    open_events += _still_holding(pool, open_events, reading)
    settled = [each for each in followed if each.status != "open"]
    (slot,) = table.find([key])  # A copy has no context.
    context = None if slot == ABSENT else context_view_of(table, slot)
    sketch, limit = sketch_of(alarm[0]), pool.settings.limit
    return SeriesView(header, status, latest, sketch, open_events, settled, context, limit)


def verdicts_on(table: StateTable, key: bytes) -> list[Verdict]:
    """The followed changes of a series that is in memory, oldest first."""
    slots = table.find([key])
    return [
        _verdict_on(change, key)
        for pool, _, pool_rows in table.by_pool(slots[slots != ABSENT])
        for change in pool.followed_by(pool_rows).get(0, ())
        if KIND_NAMES[change["type"]] in pool.settings.wanted_kinds
    ]


def _verdict_on(change: np.void, key: bytes) -> Verdict:
    follow_up = follow_up_of(change, key, None)
    return Verdict(
        type=KIND_NAMES[change["type"]],
        timestamp=rfc3339(int(change["time"])),
        size=finite_or_none(change["size"])
        if change["type"] <= SPIKE or change["type"] == OUTLIER
        else None,
        status=follow_up.status,
        latest=follow_up.latest,
        score=follow_up.score,
        is_growing=follow_up.is_growing,
        chart=follow_up.chart,
        is_confirmed=bool(change["type"] == SPIKE and change["has_sequel"]),
    )


def _still_holding(pool: Pool, followed: list[Verdict], reading: Latest) -> Iterator[Verdict]:
    """What holds of the pool's one series, though the detector does not follow it.

    It stops following a stuck value or an outlier once that is the new normal, and a silence has
    no records.
    """
    state, followed_kinds = pool.states[0], {each.type for each in followed}
    for kind in ("stuck", "outlier"):
        holds = kind in (pool.dtype.names or ()) and state[kind]["event"]["size"]
        if holds and kind not in followed_kinds and kind in pool.settings.wanted_kinds:
            time = int(state[kind]["event"]["time"])
            yield Verdict(kind, rfc3339(time), None, "new_normal", reading)
    if pool.watches_silence and (heartbeat := state["heartbeat"])["told"]:
        time = int(heartbeat["time"] + heartbeat["allowed"])
        status: ChangeStatus = "new_normal" if heartbeat["told"] == SETTLED else "open"
        yield Verdict("silent", rfc3339(time), None, status, reading)


def expectations_of(table: StateTable, slots: np.ndarray) -> np.ndarray:
    """An EXPECTATION of each series' latest record."""
    found = np.empty(len(slots), EXPECTATION)
    for pool, rows, pool_rows in table.by_pool(slots):
        found[rows] = pool.method.expectations(pool.copy_rows(pool_rows).view(pool.dtype)[:, 0])
    return found


def phase_slices(table: StateTable, size: int) -> Iterator[np.ndarray]:
    """Yield the number of series in each phase, for `size` series at a time.

    States and modes are left out. The pipeline may process observations between two slices.
    """
    for number, pool in table.pools.items():
        for start in range(0, pool.size, size):
            phases = pool.method.phases(pool.states[start : min(start + size, pool.size)])
            if table.context:
                notes = table.notes
                rows = notes["pool_row"][(notes["pool"] == number) & ~_are_sensors(table)] - start
                phases = np.delete(phases, rows[(rows >= 0) & (rows < len(phases))])
            yield np.bincount(phases, minlength=len(PHASE_NAMES))


def count_unwatched(table: StateTable) -> int:
    """Count the series whose first warm-up is not over."""
    counts, unwatched = table.headers["count"], 0
    if store := table.context:
        # With peers a detector sees windows. One that was never judged has a remark of its own.
        judged = store.members["judged"][: len(table)]
        counts = np.where(store.links["is_in_context"][: len(table)] & (judged > 0), judged, counts)
    sensors = np.flatnonzero(_are_sensors(table))
    for pool, rows, pool_rows in table.by_pool(sensors):
        unwatched += int(pool.method.unwatched(pool.states, pool_rows, counts[sensors[rows]]).sum())
    return unwatched


def _are_sensors(table: StateTable) -> np.ndarray:
    """A mask of all series but the states and the modes, which no detector sees."""
    if table.context:
        return table.context.links["is_watched"][: len(table)]
    return np.ones(len(table), bool)
