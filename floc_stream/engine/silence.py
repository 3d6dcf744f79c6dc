"""Finds the series that have fallen silent or come back, from their heartbeats.

`heartbeat.py` says how long a series may be silent, and by which clock. Times are microseconds.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floc_stream.detection.adaptive import judge
from floc_stream.detection.method import ALARM, NO_INDEX
from floc_stream.detection.pauses import ordinary_pause
from floc_stream.engine.event_time import SHARED_CLOCK
from floc_stream.engine.heartbeat import (
    HEARTBEAT,
    RETURN,
    update_heartbeats,
)
from floc_stream.engine.observations import LATEST_TIME, NEVER
from floc_stream.engine.table import ABSENT, StateTable
from floc_stream.kinds import SILENT


class EndedSilence(NamedTuple):
    row: int
    """The position of the step that ends it."""
    heartbeat: np.void
    """As it was before that step."""
    planned: int
    """The part of the heartbeat's `allowed` that planned windows have added."""


class Silence:
    def __init__(self, table: StateTable) -> None:
        self.lead = 0
        """How far other partitions' event time has advanced since this one's last observation.

        It is added to the clock, so that series can fall silent when a whole partition stops.
        """
        self._table = table
        self._clock = np.zeros(1, SHARED_CLOCK)

    @property
    def clock(self) -> tuple[int, float]:
        """The shared clock's time and pace. Whoever stores the states should store these too."""
        return self._clock[0].item()[:2]

    @clock.setter
    def clock(self, stored: tuple[int, float]) -> None:
        self._clock[0] = (*stored, 0)

    @property
    def is_watched(self) -> bool:
        return any(pool.watches_silence for pool in self._table.pools.values())

    @property
    def now(self) -> int:
        """The event time against which the series' deadlines are checked."""
        return int(self._clock["now"][0]) + self.lead

    @property
    def is_due(self) -> bool:
        """False if no series in the table can have fallen silent."""
        return self.is_watched and bool(self.now > self._clock["earliest"][0])

    def recall(self, keys: list[bytes]) -> None:
        """Load stored series, so that `find` sees them."""
        slots = self._table.slots(keys)
        self._clock["earliest"] = self._table.deadlines(slots[slots != ABSENT]).min(
            initial=self._clock["earliest"][0]
        )

    def find(self, most: int | None) -> dict[int, np.void]:
        """The ALARM, by slot, of up to `most` series that have newly fallen silent.

        The call costs nothing until the earliest deadline has passed.
        """
        if not self.is_due:
            return {}
        table, alarms = self._table, dict[int, np.void]()
        due = table.deadlines(np.arange(len(table)))
        for slot in np.flatnonzero(due < self.now).tolist():
            if len(alarms) == most:
                break
            pool, pool_row = table.place_of(slot)
            heartbeat = pool.states["heartbeat"][pool_row : pool_row + 1].copy()[0]
            due[slot] += (planned := self._planned_extension(slot, heartbeat, self.now))
            if due[slot] < self.now:
                # The event that ends the silence derives this event's id from its time. Keeping the
                # extension in `allowed` gives the same time even if the windows change.
                heartbeat["allowed"] += planned
                heartbeat["is_told"], due[slot] = True, NEVER
                pool.states["heartbeat"][pool_row] = heartbeat
                alarms[slot] = self._alarm(slot, heartbeat, planned)
        self._clock["earliest"] = due.min(initial=NEVER)
        return alarms

    def hear(self, steps: np.ndarray, slots: np.ndarray, live_from: int) -> Iterator[EndedSilence]:
        """Apply steps to the heartbeats and the shared clock, and yield the silences that end."""
        if not self.is_watched:
            return
        for (row, now), heartbeat in self._update_heartbeats(steps, slots, live_from):
            is_told = heartbeat["is_told"]
            planned = 0 if is_told else self._planned_extension(slots[row], heartbeat, now)
            heartbeat["allowed"] += planned
            if is_told or now > heartbeat["heard"] + heartbeat["allowed"]:
                yield EndedSilence(row, heartbeat, planned)

    def alarms(self, ended: EndedSilence, slot: int, step: np.void) -> Iterator[np.void]:
        """The ALARM of a silence's start, unless `find` gave that already, and that of its end."""
        if not ended.heartbeat["is_told"]:
            yield self._alarm(slot, ended.heartbeat, ended.planned)
        yield self._alarm(slot, ended.heartbeat, returning_step=step)

    def _planned_extension(self, slot: int, heartbeat: np.void, now: int) -> int:
        """The time by which planned windows extend a series' allowed silence."""
        if not (schedule := self._table.schedule_of(slot)):
            return 0
        time, allowed, heard = heartbeat[["time", "allowed", "heard"]].item()
        return schedule.planned_within(time, allowed, horizon=time + now - heard)

    def _alarm(
        self, slot: int, heartbeat: np.void, planned: int = 0, returning_step: np.void | None = None
    ) -> np.void:
        pool, pool_row = self._table.place_of(slot)
        alarm = silence_alarm(heartbeat, planned, returning_step)
        if pool.settings.method == "classic":  # The classic method's events have no score.
            alarm["score"] = np.nan
        pool.method.sketch(pool.states, pool_row, int(heartbeat["time"]), alarm)
        return alarm[0]

    def _update_heartbeats(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> list[tuple[tuple[int, int], np.void]]:
        """Returns a RETURN for each step that may end a silence, with its heartbeat before it."""
        if len(self._table.pools) == 1:
            ((pool, _, heartbeat_rows),) = self._table.by_pool(slots)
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
            gathered = [each for each in self._table.by_pool(used) if each[0].watches_silence]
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
            self._clock, heartbeats, heartbeat_rows, steps, min_ratios, live_from, returns, before
        )
        for pool, rows, pool_rows in gathered:
            pool.states["heartbeat"][pool_rows] = heartbeats[rows]
        return list(zip(returns[:count].tolist(), before[:count], strict=True))


def silence_alarm(
    heartbeat: np.void, planned: int = 0, returning_step: np.void | None = None
) -> np.ndarray:
    """An array of one ALARM: that the series is silent or, given a STEP, that it has returned.

    The alarm depends on the series alone, and not on when the silence was noticed. `planned` is the
    part of the heartbeat's `allowed` that planned windows have added.
    """
    alarms = np.zeros(1, ALARM)
    alarm, time, index = (
        alarms.view(np.recarray)[0],
        int(heartbeat["time"]),
        int(heartbeat["index"]),
    )
    for name in (
        "size",
        "relative_size",
        "move",
        "score",
        "type_probability",
        "statistic",
        "noise",
        "after_level",
    ):
        alarm[name] = math.nan
    alarm["type"], alarm.direction, alarm.ends_index = SILENT, -1, NO_INDEX
    alarm.follows_index = alarm.eases_index = NO_INDEX
    alarm.interval = heartbeat["interval"] / 1e6
    alarm.time, alarm.index = min(time + int(heartbeat["allowed"]), LATEST_TIME), index
    alarm.onset_time, alarm.onset_index = time, index
    alarm.before_level, alarm.threshold = heartbeat["value"], heartbeat["allowed"] / 1e6
    if returning_step is None:
        ordinary = ordinary_pause(heartbeat["pauses"].view(np.recarray), time)
        # `allowed` was rounded down to a whole second, so one second is added back.
        alarm.ratio = (int(heartbeat["allowed"]) - planned + 1e6) / max(ordinary, 1.0)
        judge.score(alarm)
    else:
        alarm.ends_time, alarm.ends_index, alarm.direction = alarm.time, index, 1
        alarm.time = alarm.onset_time = returning_step["time"]
        alarm.index = alarm.onset_index = returning_step["index"]
        alarm.after_level, alarm.statistic = (
            returning_step["value"],
            max(returning_step["time"] - time, 0) / 1e6,
        )
    return alarms
