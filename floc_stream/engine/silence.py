"""Finds the series that have fallen silent, stay so or come back, from their heartbeats.

`heartbeat.py` says how long a series may be silent, and by which clock. Times are microseconds.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floc_stream.detection.adaptive import judge
from floc_stream.detection.method import ALARM, NO_INDEX
from floc_stream.detection.pauses import ordinary_pause
from floc_stream.engine.alarms import event_id
from floc_stream.engine.event_time import SHARED_CLOCK
from floc_stream.engine.events import finite_or_none, rfc3339
from floc_stream.engine.follow_ups import ChangeStatus, FollowUp, Latest
from floc_stream.engine.heartbeat import (
    HEARTBEAT,
    RETURN,
    SETTLED,
    least_allowed,
    milestones,
    update_heartbeats,
)
from floc_stream.engine.observations import LATEST_TIME, NEVER
from floc_stream.engine.table import ABSENT, StateTable
from floc_stream.kinds import SILENT
from floc_stream.text import series_name

_MILLISECOND = 1000


class Milestone(NamedTuple):
    """One of the `milestones` of a silence."""

    length: int
    """How long the silence has lasted by then, without planned time."""
    elapsed: int
    """The same, with planned time."""
    is_last: bool


class SilenceNews(NamedTuple):
    """What is yet to be told of one series' silence."""

    heartbeat: np.void
    """As it was before. If its `told` is 0, then the silence's event is yet to be given."""
    passed: list[Milestone]
    """All that the silence has passed, including those that were told. The first is its event."""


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
        """False if no series in the table can have reached a milestone of silence."""
        return self.is_watched and bool(self.now > self._clock["earliest"][0])

    def recall(self, keys: list[bytes]) -> None:
        """Load stored series, so that `find` sees them."""
        slots = self._table.slots(keys)
        self._clock["earliest"] = self._table.deadlines(slots[slots != ABSENT]).min(
            initial=self._clock["earliest"][0]
        )

    def find(self, most: int | None) -> dict[int, SilenceNews]:
        """By slot, up to `most` series that have newly fallen silent or passed a later milestone.

        The call costs nothing until the earliest deadline has passed.
        """
        if not self.is_due:
            return {}
        table, found = self._table, dict[int, SilenceNews]()
        due = table.deadlines(np.arange(len(table)))
        for slot in np.flatnonzero(due < self.now).tolist():
            if len(found) == most:
                break
            pool, pool_row = table.place_of(slot)
            stored = pool.states["heartbeat"][pool_row : pool_row + 1]
            heartbeat = stored.copy()[0]
            passed, due[slot] = self._progress(slot, heartbeat, self.now)
            if len(passed) > heartbeat["told"]:
                # The event that ends the silence derives this event's id from its time. Keeping the
                # planned time in `allowed` gives the same time even if the windows change.
                stored["allowed"] = heartbeat["allowed"] = passed[0].elapsed
                stored["told"] = SETTLED if passed[-1].is_last else len(passed)
                found[slot] = SilenceNews(heartbeat, passed)
        self._clock["earliest"] = due.min(initial=NEVER)
        return found

    def hear(
        self, steps: np.ndarray, slots: np.ndarray, live_from: int
    ) -> Iterator[tuple[int, SilenceNews]]:
        """Apply steps to the heartbeats and the shared clock. Yields each that ends a silence."""
        if not self.is_watched:
            return
        for (row, now), heartbeat in self._update_heartbeats(steps, slots, live_from):
            if passed := self._progress(slots[row], heartbeat, now)[0]:
                heartbeat["allowed"] = passed[0].elapsed
                yield row, SilenceNews(heartbeat, passed)

    def alarms(
        self, news: SilenceNews, slot: int, returning_step: np.void | None = None
    ) -> Iterator[np.void]:
        """The ALARM of a silence's start, unless it was told, and given a STEP, that of its end."""
        pool, pool_row = self._table.place_of(slot)
        starts = [] if news.heartbeat["told"] else [self._start(news, slot, news.passed[0])]
        ends = [] if returning_step is None else [_ending(news.heartbeat, returning_step)]
        for alarm in starts + ends:
            pool.method.sketch(pool.states, pool_row, int(news.heartbeat["time"]), alarm)
            yield alarm[0]

    def follow_ups(
        self, news: SilenceNews, slot: int, topic: str | None, returning_step: np.void | None = None
    ) -> Iterator[FollowUp]:
        """One for each milestone that was not told, and given a STEP, one for the return."""
        heartbeat, passed, key = news.heartbeat, news.passed, self._table.keys[slot]
        time, index, value, told = heartbeat[["time", "index", "value", "told"]].item()
        change = event_id(topic, key, "silent", min(time + passed[0].elapsed, LATEST_TIME), index)

        def follow_up(
            at: int, status: ChangeStatus, reached: Milestone, latest: Latest
        ) -> FollowUp:
            score = finite_or_none(round(self._start(news, slot, reached)[0]["score"], 1))
            name = series_name(key)
            return FollowUp(change, name, rfc3339(at), status, score, status == "open", latest)

        last_record = Latest(rfc3339(time), value, None)
        for each in passed[told:]:
            status: ChangeStatus = "new_normal" if each.is_last else "open"
            yield follow_up(time + each.elapsed, status, each, last_record)
        if returning_step is not None:
            back_at, value = returning_step[["time", "value"]].item()
            # Records that a sender held back are older than the milestones, which this must follow.
            at = max(back_at, time + passed[-1].elapsed + _MILLISECOND)
            yield follow_up(at, "recovered", passed[-1], Latest(rfc3339(back_at), value, None))

    def _progress(self, slot: int, heartbeat: np.void, now: int) -> tuple[list[Milestone], int]:
        """The milestones that a series has passed by `now`, and the soonest time of the next."""
        time, allowed, heard, told = heartbeat[["time", "allowed", "heard", "told"]].item()
        schedule, unplanned = self._table.schedule_of(slot), allowed
        if schedule and told:
            planned = sum(end - start for start, end in schedule.between(time, time + allowed))
            # The windows may have grown since it was told.
            unplanned = max(allowed - planned, int(least_allowed(heartbeat["usual"])))
        lengths, passed = milestones(unplanned, float(heartbeat["interval"])), list[Milestone]()
        if told != SETTLED:  # With other windows there may be fewer, but the last must be told.
            told = heartbeat["told"] = min(told, len(lengths) - 1)
        for number, length in enumerate(lengths):
            elapsed = length
            if number == 0 and told:
                elapsed = allowed
            elif schedule:
                elapsed += schedule.planned_within(time, length, horizon=time + now - heard)
            if number >= told and heard + elapsed >= now:
                return passed, heard + elapsed
            passed.append(Milestone(length, elapsed, length == lengths[-1]))
        return passed, NEVER

    def _start(self, news: SilenceNews, slot: int, reached: Milestone) -> np.ndarray:
        """An array of one ALARM for a silence's start, with its score at a milestone."""
        alarms, heartbeat, first = _blank_alarm(news.heartbeat), news.heartbeat, news.passed[0]
        if self._table.place_of(slot)[0].settings.method != "classic":  # That has no scores.
            alarm = alarms.view(np.recarray)[0]
            ordinary = ordinary_pause(heartbeat["pauses"].view(np.recarray), int(heartbeat["time"]))
            # `allowed` was rounded down to a whole second, so one second is added back.
            alarm.ratio = (first.length + 1e6) / max(ordinary, 1.0) * reached.length / first.length
            judge.score(alarm)
        return alarms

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


def _blank_alarm(heartbeat: np.void) -> np.ndarray:
    """An array of one ALARM, with no score and no sketch, that says that the series is silent.

    The alarm depends on the series alone, and not on when the silence was noticed.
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
    return alarms


def _ending(heartbeat: np.void, step: np.void) -> np.ndarray:
    """An array of one ALARM that says that the series has returned with this STEP."""
    alarms = _blank_alarm(heartbeat)
    alarm = alarms.view(np.recarray)[0]
    alarm.ends_time, alarm.ends_index, alarm.direction = alarm.time, alarm["index"], 1
    alarm.time = alarm.onset_time = step["time"]
    alarm.index = alarm.onset_index = step["index"]
    alarm.after_level = step["value"]
    alarm.statistic = max(step["time"] - heartbeat["time"], 0) / 1e6
    return alarms
