"""Merging a topic's partitions so that each series comes out in event-time order.

An observation waits until no partition can still bring an earlier one of its series. Event times
cannot decide that, because each device has its own clock, so Kafka's timestamps (stamps) do. A
partition is past an observation when either of these holds:

- it has been read beyond the observation's stamp by the window, plus the minute for which a
  sender may batch;
- it was read to its end a window after the observation arrived, and at least a window plus the
  senders' recent delay after the observation's stamp.

When an observation is released, so are the earlier ones of its series, in whichever partition
they wait. Those are "sent early". Under a context, the same holds for its whole cohort.
All stamps and moments are milliseconds since the epoch.
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from floc_stream.engine.gathering import GatheringStage, Lane, Poll
from floc_stream.engine.marks import LaneMark, LastRecord
from floc_stream.engine.observations import LONG_AGO, NEVER, Observations
from floc_stream.engine.routing import CohortHash

MAX_HELD = 1_000_000
"""Past this many held observations, some are released before their window has passed."""

LONGEST_BATCHING = 60_000
_DELAY_HALF_LIFE = 3_600_000
_SPARE_KEYS = 100_000
_MOST_TIED = 0.25  # The share of a full merge that may wait for the rest of one stamp.

# The columns of the held rows. STAMP is the latest stamp of the partition so far. A SENT row was
# sent early, and is held only so that the mark can record that.
_STAMP, _ARRIVED, _SERIES, _TIME, _VALUE, _PARTITION, _OFFSET, _SENT = range(8)
_NO_ROWS = np.empty((0, 8), np.int64)


class MergeLane(Lane):
    """One partition's observations that wait to be released, and how far it has been read."""

    def __init__(self, partition: int, mark: LaneMark) -> None:
        super().__init__(partition, mark)
        self._pending_end: tuple[int, int] | None = None
        """An offset still to be reached, and a moment at which the partition ended there."""
        self.seen = -1
        """The latest stamp."""
        self.drained_at = -1
        """All that the partition held at this moment has been added."""
        self.blocks: list[np.ndarray] = []
        self._sent_before = np.unpackbits(np.frombuffer(zlib.decompress(mark.sent), np.uint8))
        self.has_sent_early = bool(self._sent_before.any())
        """False only if no row is marked as sent."""

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def frontier(self) -> int:
        """The Kafka time up to which the partition has been read."""
        return max(self.seen, self.drained_at)

    @property
    def resume(self) -> int:
        """Every observation below this offset has been released."""
        return int(self.blocks[0][0, _OFFSET]) if self.blocks else self.position

    def hold(self, rows: np.ndarray) -> None:
        """Queue rows. In a replay, those that the mark lists as sent early are flagged again."""
        already_sent, self._sent_before = np.split(self._sent_before, [len(rows)])
        rows[: len(already_sent), _SENT] = already_sent
        self.blocks.append(rows)
        self.seen = int(rows[-1, _STAMP])

    def note_poll(self, poll: Poll) -> None:
        # An open transaction keeps the readable end below the high watermark.
        if self._pending_end is None or (poll.is_empty and poll.start <= self._pending_end[0]):
            end = poll.start if poll.is_empty else poll.high_watermark
            self._pending_end = end, poll.wall_time
        self._note_if_drained()

    def note_read(self, end: int, last: LastRecord | None, newest_stamp: int) -> None:
        super().note_read(end, last, newest_stamp)
        self.seen = max(self.seen, newest_stamp)
        self._note_if_drained()

    def note_end(self) -> None:
        self.drained_at = NEVER

    def _note_if_drained(self) -> None:
        if self._pending_end and self.position >= self._pending_end[0]:
            self.drained_at, self._pending_end = self._pending_end[1], None

    def note_loss(self) -> None:
        """Discard the mark's bits of what was sent early, which do not align after a loss."""
        self._sent_before = self._sent_before[:0]

    def mark(self) -> LaneMark:
        sent_flags = (rows[:, _SENT] != 0 for rows in self.blocks if self.has_sent_early)
        sent = np.concatenate([*sent_flags, self._sent_before])
        self.has_sent_early = bool(sent.any())
        return LaneMark(
            resume=self.resume,
            published=max(self.published, self.position),
            sent=zlib.compress(np.packbits(sent).tobytes().rstrip(b"\0"), 1),
            witness=self.witness,
        )


class Merge(GatheringStage[MergeLane]):
    def __init__(
        self, window: int, sender_delay: int = 0, cohort_hash: CohortHash | None = None
    ) -> None:
        self.lanes = []
        self.sender_delay = float(sender_delay)
        """How long after their stamps records have lately reached Kafka."""
        self._window = window
        self._now = 0
        self._numbers: dict[bytes, int] = {}
        self._cohort_hash = cohort_hash
        self._cohort_numbers: dict[int, int] = {}
        self._cohorts = np.empty(0, np.int64)
        """The number of each key's cohort, by the key's number."""

    @property
    def is_full(self) -> bool:
        return sum(map(len, self.lanes)) > MAX_HELD

    def open_lane(self, start: LaneMark, is_cut: bool = False) -> MergeLane:
        self.lanes.append(MergeLane(len(self.lanes), start))
        return self.lanes[-1]

    def add(
        self, lane: MergeLane, observations: Observations, stamps: np.ndarray, now: int
    ) -> None:
        stamps = np.minimum(stamps, now)  # One from the future would hold up all that follows it.
        self.sender_delay *= 0.5 ** (max(now - (self._now or now), 0) / _DELAY_HALF_LIFE)
        self._now = max(self._now, now)
        delay = min(lane.drained_at - int(stamps.min()), LONGEST_BATCHING)
        self.sender_delay = max(self.sender_delay, delay)
        assert observations.offsets is not None
        numbers, keys = self._numbers, observations.keys
        series = np.fromiter(map(numbers.get, keys, repeat(-1)), np.int64, len(keys))
        for index in np.flatnonzero(series < 0).tolist():
            series[index] = numbers.setdefault(keys[index], len(numbers))
        rows = np.empty((len(observations), 8), np.int64)
        rows[:, _STAMP] = np.maximum.accumulate(np.maximum(stamps, lane.seen))
        rows[:, _ARRIVED], rows[:, _PARTITION], rows[:, _SENT] = self._now, lane.partition, 0
        rows[:, _SERIES], rows[:, _TIME] = series[observations.series], observations.times
        rows[:, _VALUE], rows[:, _OFFSET] = observations.values.view(np.int64), observations.offsets
        lane.hold(rows)

    def should_read(self) -> list[bool]:
        lead = 0 if self.is_full else self._window + LONGEST_BATCHING
        limit = min(lane.frontier for lane in self.lanes) + lead
        return [lane.seen <= limit or not lane.blocks for lane in self.lanes]

    def release(self) -> Observations | None:
        """Take out what has waited long enough, in event-time order."""
        forced, leaving = self._forced_stamp(), [_NO_ROWS]
        for lane in self.lanes:
            while lane.blocks and (due := self._count_due(lane.blocks[0], forced)):
                rows = lane.blocks.pop(0)
                leaving.append(rows[:due])
                if due < len(rows):
                    lane.blocks.insert(0, rows[due:])
        rows = np.concatenate(leaving)
        if any(lane.has_sent_early for lane in self.lanes):
            rows = rows.take(np.flatnonzero(rows[:, _SENT] == 0), axis=0)
        if not len(rows):
            return None
        keys = list(self._numbers)
        self._number_cohorts(keys)
        if earlier := list(self._earlier_than(rows)):
            rows = np.concatenate([rows, *earlier])
        order = np.argsort(rows[:, _STAMP], kind="stable")
        rows = rows.take(order[np.argsort(rows[order, _TIME], kind="stable")], axis=0)
        values, sources = rows[:, _VALUE].view(np.float64), rows[:, _PARTITION : _OFFSET + 1]
        released = Observations(keys, rows[:, _SERIES], rows[:, _TIME], values, None, sources)
        self._forget_keys(keys)
        return released.without_unused_keys()

    def _forced_stamp(self) -> int:
        """The stamp up to which rows must be released. A full merge releases up to half at once."""
        if not self.is_full:
            return LONG_AGO
        stamps = np.concatenate([rows[::64, _STAMP] for lane in self.lanes for rows in lane.blocks])
        # A bulk load gives many records one stamp, and the slowest lane may have more of its last.
        frontier = min(lane.frontier for lane in self.lanes)
        can_wait = np.mean(stamps == frontier) < _MOST_TIED
        return min(int(np.median(stamps)), frontier - 1 if can_wait else frontier)

    def _count_due(self, rows: np.ndarray, forced: int) -> int:
        """How many of these rows every partition is past."""
        seen = np.array([lane.seen for lane in self.lanes]) - self._window - LONGEST_BATCHING
        drained = np.array([lane.drained_at for lane in self.lanes]) - self._window
        delivered = np.where(
            drained >= rows[0, _ARRIVED], drained - int(self.sender_delay), LONG_AGO
        )
        cut = max(np.maximum(seen, delivered).min(), forced)
        return bisect_right(rows[:, _STAMP], cut)

    def _earlier_than(self, due: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the held rows that releasing `due` would make late, and flag them as sent."""
        latest = np.full(len(self._numbers), LONG_AGO)
        # A cohort's readings of one moment belong together, so equal times leave too.
        np.maximum.at(latest, self._cohort_of(due), due[:, _TIME] + bool(self._cohort_hash))
        for lane, rows in ((each, rows) for each in self.lanes for rows in each.blocks):
            early = np.flatnonzero(rows[:, _TIME] < latest[self._cohort_of(rows)])
            if len(early := early[rows[early, _SENT] == 0]):
                yield rows[early]
                rows[early, _SENT], lane.has_sent_early = 1, True

    def _cohort_of(self, rows: np.ndarray) -> np.ndarray:
        """The number of each row's cohort. Without a context, each series is its own."""
        return self._cohorts[rows[:, _SERIES]] if self._cohort_hash else rows[:, _SERIES]

    def _number_cohorts(self, keys: list[bytes]) -> None:
        """Extend `_cohorts` to the keys that are new."""
        if self._cohort_hash and (new := keys[len(self._cohorts) :]):
            numbers, hashes = self._cohort_numbers, map(self._cohort_hash, new)
            cohorts = [numbers.setdefault(each, len(numbers)) for each in hashes]
            self._cohorts = np.append(self._cohorts, cohorts)

    def _forget_keys(self, keys: list[bytes]) -> None:
        """Drop the keys that no held row uses, once there are many, and renumber the rest."""
        blocks = [rows for lane in self.lanes for rows in lane.blocks]
        if len(keys) > _SPARE_KEYS + 2 * sum(map(len, blocks)):
            used = np.unique(np.concatenate([rows[:, _SERIES] for rows in [_NO_ROWS, *blocks]]))
            self._numbers = {keys[old]: new for new, old in enumerate(used.tolist())}
            self._cohort_numbers, self._cohorts = {}, self._cohorts[:0]
            for rows in blocks:
                rows[:, _SERIES] = used.searchsorted(rows[:, _SERIES])
