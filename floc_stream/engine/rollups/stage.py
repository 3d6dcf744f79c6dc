"""All rollups of one input. Its partitions go in, and the series that a pipeline watches come out.

A window closes once every partition has passed its end by the lateness. A record is late if its own
partition had already passed that point, so the result does not depend on the order in which
partitions are read. Times are microseconds since the epoch.
"""

import math
import zlib
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from floc_stream.engine.event_time import DAY
from floc_stream.engine.gathering import NO_STAMP, GatheringStage
from floc_stream.engine.interleave import joined
from floc_stream.engine.marks import LaneMark, RollupsMark
from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import (
    LATEST_TIME,
    LONG_AGO,
    NO_SOURCE,
    Counts,
    Example,
    Observations,
    used_keys,
)
from floc_stream.engine.rollups import groups as limits
from floc_stream.engine.rollups.lane import MAX_FETCH_GAP, RollupLane
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.windows import Windows, WindowsMark

_MOST_HELD = 2_000_000  # Cells and samples. Past this, partitions that are ahead wait.
_VALUES_PER_RELEASE = 100_000  # Roughly how many values one call of `release` returns.
# A partition stops being live once its last record is older than both of these.
_LIVE_TIME, _LIVE_WINDOWS = 3600 * 10**6, 20


class Rollups(GatheringStage[RollupLane]):
    def __init__(
        self, rollups: Sequence[Rollup], naming: Naming, stored: RollupsMark | None = None
    ) -> None:
        self.lanes = []
        self.counts = Counts()
        """Observations that a rollup took, or that were late, had no value or fitted none."""
        self.offered = 0
        """How many observations this stage has been given."""
        self._rollups, self._naming, self._lateness = rollups, naming, rollups[0].lateness
        self._stored_lanes = dict(enumerate(stored.lanes if stored else ()))
        self._furthest_times: deque[tuple[float, int]] = deque()
        """Recent readings of time.monotonic, each with the furthest partition's frontier then."""
        self._packed: bytes | None
        self._begin(LONG_AGO)
        if stored:
            packed = zlib.decompress(stored.windows)
            marks = msgspec.msgpack.decode(packed, type=dict[str, WindowsMark])
            for windows in self.windows:
                if mark := marks.get(_definition(windows.rollup)):
                    windows.restore(mark)
            # A rollup that is new lacks the records that the replay does not reach.
            self._begun_at = max((lane.progress[0] for lane in stored.lanes), default=LONG_AGO)
            self._begun_at += self._lateness * (self._begun_at != LONG_AGO)

    @property
    def is_full(self) -> bool:
        return sum(map(len, self.windows)) > _MOST_HELD

    def open_lane(self, start: LaneMark, is_cut: bool = False) -> RollupLane:
        number = len(self.lanes)
        self.lanes.append(RollupLane(number, start, self._stored_lanes.get(number), is_cut))
        return self.lanes[-1]

    def add(
        self, lane: RollupLane, observations: Observations, stamps: np.ndarray, now: int
    ) -> None:
        """Add a partition's next observations to every rollup, and count their outcomes."""
        offsets, counts = observations.offsets, self.counts
        self.offered += len(observations)
        is_fresh = (
            np.ones(len(observations), bool) if offsets is None else offsets >= lane.published
        )
        stamps, now = stamps.clip(NO_STAMP, 1 << 50) * 1000, now * 1000
        reached = lane.advance(observations.times, stamps, now, self._lateness)
        closed_until = max(each.needed_from or LONG_AGO for each in self.windows)
        if lane.time != LONG_AGO and closed_until > max(lane.time, now) + DAY:
            # A wrong clock has closed windows of the future, for which every record would be late.
            self._begin(int(reached[reached != LONG_AGO].min()))
        is_member, is_late = np.zeros((2, len(observations)), bool)
        for windows in self.windows:
            is_in_rollup, is_too_late = windows.add(observations, reached, lane.partition)
            is_member |= is_in_rollup
            is_late |= is_too_late

        is_late &= is_fresh
        is_missing = is_fresh & is_member & ~is_late & ~np.isfinite(observations.values)
        late, missing, members = map(np.count_nonzero, (is_late, is_missing, is_fresh & is_member))
        counts.late, counts.missing = counts.late + int(late), counts.missing + int(missing)
        counts.used += int(members - late - missing)
        counts.ignored += int(np.count_nonzero(is_fresh) - members)
        counts.first_late = counts.first_late or self._example(observations, is_late)
        counts.first_missing = counts.first_missing or self._example(observations, is_missing)

    def note_quiet_lanes(self, now: float, first_wait: float) -> None:
        """For each partition with no new records, set the event time that it counts as past.

        Such a partition cannot show how far it has come. So after the lateness, a live one follows
        the wall clock, and any other the furthest partition. One that has never had a record is
        less likely to get one, and waits `first_wait` seconds. `now` is by time.monotonic.
        """
        furthest_times, lateness = self._furthest_times, self._lateness / 1e6
        furthest_times.append((now, max(lane.frontier for lane in self.lanes)))
        while furthest_times[0][0] < now - max(lateness, first_wait) - 2 * MAX_FETCH_GAP:
            furthest_times.popleft()
        live_time = max(_LIVE_TIME, *(_LIVE_WINDOWS * rollup.every for rollup in self._rollups))
        for lane in self.lanes:
            poll, wait = lane.poll, first_wait if lane.time == LONG_AGO else lateness
            if poll is None or lane.quiet_since is None or poll.asked_at < lane.quiet_since + wait:
                lane.quiet_until = None
            elif poll.wall_time * 1000 < lane.live_at + live_time:
                lane.quiet_until = poll.wall_time * 1000
            else:
                earlier = (
                    time for at, time in reversed(furthest_times) if at <= poll.asked_at - wait
                )
                lane.quiet_until = next(earlier, None)

    def should_read(self) -> list[bool]:
        if not self.is_full:
            return [True] * len(self.lanes)
        reached = self.reached()
        return [lane.quiet_until is not None or lane.time <= reached for lane in self.lanes]

    def reached(self) -> int:
        """The event time that every partition has reached."""
        times = [lane.frontier for lane in self.lanes if not lane.has_ended]
        return min(times) if times else max((lane.time for lane in self.lanes), default=LONG_AGO)

    def release(self) -> Observations | None:
        """Close some of the windows that are complete. None once there are no more."""
        if (reached := self.reached()) == LONG_AGO or not self._skip_partial_windows():
            return None
        due = [windows for windows in self.windows if windows.is_due(reached)]
        if not due:
            return None
        # A long gap is closed a piece at a time, since each group has a zero in every window.
        soonest = min(filter(None, map(Windows.next_closing, due)), default=reached)
        values_per_microsecond = sum(len(each.groups) / each.rollup.every for each in self.windows)
        time = min(reached, soonest + int(_VALUES_PER_RELEASE / (values_per_microsecond + 1e-18)))
        parts = [self._close(windows, time) for windows in due if windows.is_due(time)]
        self._packed = None
        # Silence is detected by the times of other series, so the values of all rollups are
        # sorted by when their windows closed.
        closings = np.concatenate([np.empty(0, np.int64), *(closing for _, closing in parts)])
        closed = joined(part for part, _ in parts)[np.argsort(closings, kind="stable")]
        return replace(closed, sources=np.full((len(closed), 2), NO_SOURCE))

    def mark(self) -> tuple[list[LaneMark], RollupsMark]:
        """What a checkpoint stores: where each lane's replay starts, and the rollups' state."""
        if self._packed is None:
            marks = {
                _definition(each.rollup): mark for each in self.windows if (mark := each.mark())
            }
            self._packed = zlib.compress(msgspec.msgpack.encode(marks), 1)
        needed_from = min(
            LONG_AGO if each.needed_from is None else each.needed_from for each in self.windows
        )
        lanes = [lane.mark(needed_from) for lane in self.lanes]
        stored = RollupsMark(lanes=[progress for _, progress in lanes], windows=self._packed)
        return [lane_mark for lane_mark, _ in lanes], stored

    def crowded(self) -> str | None:
        """A warning about a rollup that has refused a new group since the last call, or None."""
        for windows in self.windows:
            if windows.refused:
                windows.refused, rollup = 0, windows.rollup
                return (
                    f"the rollup {rollup.series_head('')} has reached its limit at "
                    f"{len(windows.groups):,} groups by {', '.join(rollup.by) or 'metric'}. "
                    "Group by a label that has fewer values, and not by an id"
                )
        return None

    def unmatched(self) -> list[str]:
        """A sentence for each rollup that has had no member."""
        return [
            f"no series fits the rollup {each.rollup.series_head('')}"
            + ("" if each.rollup.measure == "rate" else "; a counter has only a rate")
            for each in self.windows
            if not each.has_members
        ]

    def unknown_labels(self) -> list[str]:
        """The labels that rollups group by, but that none of their members has had."""
        return sorted({name for each in self.windows for name in each.unknown_labels()})

    def _begin(self, time: int) -> None:
        """Start every rollup afresh, with the first whole window after `time`."""
        additive = sum(rollup.is_additive for rollup in self._rollups)
        self.windows = [
            Windows(rollup, self._naming, _groups_for(rollup, additive)) for rollup in self._rollups
        ]
        self._begun_at = time
        self._packed = None

    def _skip_partial_windows(self) -> bool:
        """Skip the windows that the input covers only in part. False if no lane has begun."""
        begun = [lane for lane in self.lanes if lane.first != LONG_AGO]
        if not begun:
            return False
        earliest = max(min(lane.first for lane in begun), self._begun_at)
        whole_from = max((lane.first for lane in begun if lane.is_cut), default=LONG_AGO)
        for windows in self.windows:
            windows.skip_to(max(earliest if windows.next_window is None else LONG_AGO, whole_from))
        return True

    def _close(self, windows: Windows, time: int) -> tuple[Observations, np.ndarray]:
        """Close one rollup's due windows. Returns their values, and when each window closed.

        A value's time is its window's start.
        """
        found, every = windows.close(time), windows.rollup.every
        self.counts.late += windows.pop_late_increases()
        keys, series = used_keys(windows.groups.names, found.groups)
        windows.forget_stale_groups()
        times = (found.windows * every).clip(max=LATEST_TIME)
        return Observations(keys, series, times, found.values), times + every + windows.wait

    def _example(self, observations: Observations, mask: np.ndarray) -> Example | None:
        if not mask.any():
            return None
        row = mask.argmax()
        member = self._naming.series(observations.keys[observations.series[row]])
        name = member.name or ",".join([member.metric, *member.labels.values()]).strip(",")
        return Example(name.encode(errors="replace"), int(observations.times[row]))


def _groups_for(rollup: Rollup, additive_rollups: int) -> limits.Groups:
    if not rollup.is_additive:
        return limits.Groups(limits.MOST_GROUPS, math.inf)
    return limits.Groups(limits.MOST_ADDITIVE_GROUPS, limits.MOST_LISTED_BYTES / additive_rollups)


def _definition(rollup: Rollup) -> str:
    """The key of a rollup's mark. If it changes, the rollup starts afresh. Lateness is left out."""
    parts = rollup.measure, rollup.every, rollup.by, rollup.name, rollup.match, rollup.over
    return msgspec.json.encode(parts).decode()
