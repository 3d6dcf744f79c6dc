"""All rollups of one input. Its partitions go in, and the series that a pipeline watches come out.

A window closes once every partition has passed its end by the lateness. A record is late if its own
partition had already passed that point, so the result does not depend on the order in which
partitions are read. Times are microseconds since the epoch.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence

import msgspec
import numpy as np

from floc_stream.engine.interleave import joined
from floc_stream.engine.merge import LaneMark
from floc_stream.engine.observations import LATEST_TIME, Counts, Example, Observations, used_keys
from floc_stream.engine.rollups import groups as limits
from floc_stream.engine.rollups.lane import Lane
from floc_stream.engine.rollups.marks import StageMark
from floc_stream.engine.rollups.members import Naming
from floc_stream.engine.rollups.progress import NEVER
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.windows import Windows, WindowsMark

_MOST_HELD = 2_000_000  # Cells and samples. Past this, partitions that are ahead wait.
_VALUES_PER_RELEASE = 100_000  # Roughly how many values one call of `release` returns.
_YEAR = 366 * 86_400 * 10**6

Read = Callable[[int], tuple[Observations, np.ndarray | None] | None]
"""Gives a partition's next observations, with their Kafka timestamps in milliseconds if any."""


class Stage:
    def __init__(
        self, rollups: Sequence[Rollup], naming: Naming, stored: StageMark | None = None
    ) -> None:
        self.lanes: list[Lane] = []
        self.counts = Counts()
        """Observations that a rollup took, or that were late, had no value or fitted none."""
        self.offered = 0
        """How many observations this stage has been given."""
        additive = sum(rollup.is_additive for rollup in rollups)
        self.windows = [
            Windows(rollup, naming, _groups_for(rollup, additive)) for rollup in rollups
        ]
        self._naming, self._lateness = naming, rollups[0].lateness
        self._packed: bytes | None = None
        self._begun_at = NEVER
        if stored:
            packed = zlib.decompress(stored.windows)
            marks = msgspec.msgpack.decode(packed, type=dict[str, WindowsMark])
            for windows in self.windows:
                if mark := marks.get(_definition(windows.rollup)):
                    windows.restore(mark)
            # A rollup that is new lacks the records that the replay does not reach.
            self._begun_at = max((lane.progress[0] for lane in stored.lanes), default=NEVER)
            self._begun_at += self._lateness * (self._begun_at != NEVER)

    @property
    def is_full(self) -> bool:
        return sum(map(len, self.windows)) > _MOST_HELD

    def add(
        self, lane: Lane, observations: Observations, stamps: np.ndarray | None, now: int
    ) -> None:
        """Add a partition's next observations to every rollup, and count their outcomes.

        `stamps` are Kafka's timestamps, in milliseconds. `now` serves only to recognise times that
        lie implausibly far in the future.
        """
        offsets, counts = observations.offsets, self.counts
        self.offered += len(observations)
        is_fresh = (
            np.ones(len(observations), bool) if offsets is None else offsets >= lane.published
        )
        stamps = (
            np.full(len(observations), NEVER) if stamps is None else stamps.clip(-1, 1 << 50) * 1000
        )
        if not (is_possible := observations.times < now + _YEAR).all():
            counts.late += int(np.count_nonzero(is_fresh & ~is_possible))
            observations, stamps = observations[is_possible], stamps[is_possible]
            is_fresh = is_fresh[is_possible]
        reached = lane.advance(observations.times, stamps, now, self._lateness)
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

    def should_read(self) -> list[bool]:
        """Whether to read each lane. While the stage is full, those that are ahead wait."""
        reached = self.reached()
        is_full = self.is_full
        return [
            not is_full or lane.quiet_until is not None or lane.time <= reached
            for lane in self.lanes
        ]

    def reached(self) -> int:
        """The event time that every partition has reached."""
        unfinished = (lane for lane in self.lanes if not lane.has_ended)
        times = [max(lane.time, lane.quiet_until or NEVER) for lane in unfinished]
        return min(times) if times else max((lane.time for lane in self.lanes), default=NEVER)

    def release(self) -> Observations | None:
        """Close some of the windows that are complete. None once there are no more."""
        if (reached := self.reached()) == NEVER or not self._skip_partial_windows():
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
        return joined(part for part, _ in parts)[np.argsort(closings, kind="stable")]

    def mark(self) -> tuple[list[LaneMark], StageMark]:
        """What a checkpoint stores: where each lane's replay starts, and the rollups' state."""
        if self._packed is None:
            marks = {
                _definition(each.rollup): mark for each in self.windows if (mark := each.mark())
            }
            self._packed = zlib.compress(msgspec.msgpack.encode(marks), 1)
        needed_from = min(
            NEVER if each.needed_from is None else each.needed_from for each in self.windows
        )
        lanes = [lane.mark(needed_from) for lane in self.lanes]
        stored = StageMark(lanes=[progress for _, progress in lanes], windows=self._packed)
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

    def _skip_partial_windows(self) -> bool:
        """Skip the windows that the input covers only in part. False if no lane has begun."""
        begun = [lane for lane in self.lanes if lane.first != NEVER]
        if not begun:
            return False
        earliest = max(min(lane.first for lane in begun), self._begun_at)
        whole_from = max((lane.first for lane in begun if lane.is_cut), default=NEVER)
        for windows in self.windows:
            windows.skip_to(max(earliest if windows.next_window is None else NEVER, whole_from))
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
        member = self._naming.member(observations.keys[observations.series[row]])
        name = member.name or ",".join([member.metric, *member.labels.values()]).strip(",")
        return Example(name.encode(errors="replace"), int(observations.times[row]))


def roll_up(stage: Stage, read: Read, now: int) -> Iterator[Observations]:
    """Roll up a finite range of each partition, always reading the one that is furthest behind."""
    while unread := [lane for lane in stage.lanes if not lane.has_ended]:
        slowest = min(unread, key=lambda lane: lane.time)
        if block := read(slowest.partition):
            stage.add(slowest, *block, now)
            slowest.mark(-NEVER)  # Nothing is replayed, so it need keep no offsets.
        else:
            slowest.has_ended = True
        while (closed := stage.release()) is not None:
            yield closed


def _groups_for(rollup: Rollup, additive_rollups: int) -> limits.Groups:
    if not rollup.is_additive:
        return limits.Groups(limits.MOST_GROUPS, math.inf)
    return limits.Groups(limits.MOST_ADDITIVE_GROUPS, limits.MOST_LISTED_BYTES / additive_rollups)


def _definition(rollup: Rollup) -> str:
    """The key of a rollup's mark. If it changes, the rollup starts afresh. Lateness is left out."""
    parts = rollup.measure, rollup.every, rollup.by, rollup.name, rollup.match, rollup.over
    return msgspec.json.encode(parts).decode()
