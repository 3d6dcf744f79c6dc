"""One partition, as the rollups see it: how far it has come, and where a replay has to start.

No open window is ever stored. After a crash, it is rebuilt by reading its records again.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from floc_stream.engine.event_time import DAY, WATERMARK, advance_watermark
from floc_stream.engine.gathering import Lane, Poll
from floc_stream.engine.marks import LaneMark, ProgressMark
from floc_stream.engine.observations import LONG_AGO, contiguous

MAX_FETCH_GAP = 5.0
"""After more seconds than this between answered fetches, producers may have been cut off from Kafka
too, so a partition's quiet time starts again."""

_NO_PROGRESS = (LONG_AGO,) * len(WATERMARK.names or ())


@dataclass
class _Stretch:
    """Consecutive records, which a replay reads either all or not at all."""

    offset: int
    before: ProgressMark
    latest: int = LONG_AGO
    """The latest of its times that were within a day of the lane's. Others hold back no replay."""
    farthest: int = LONG_AGO
    """The latest of all its times."""


class RollupLane(Lane):
    def __init__(
        self, partition: int, start: LaneMark, stored: ProgressMark | None, is_cut: bool
    ) -> None:
        super().__init__(partition, start)
        self.is_cut = stored.is_cut if stored else is_cut
        """True if records before its first are lost, so that other lanes may begin earlier."""
        self.has_ended = False
        self.poll: Poll | None = None
        self.quiet_since: float | None = None
        """Since when Kafka has kept answering that there is nothing more to read."""
        self.quiet_until: int | None = None
        """A time up to which it is known to have nothing more, though no record says so."""
        self._progress = np.array([stored.progress if stored else _NO_PROGRESS], WATERMARK)
        self._stretches: deque[_Stretch] = deque()

    @property
    def frontier(self) -> int:
        return max(self.time, self.quiet_until or LONG_AGO)

    @property
    def time(self) -> int:
        return int(self._progress["time"][0])

    @property
    def first(self) -> int:
        return int(self._progress["first"][0])

    @property
    def live_at(self) -> int:
        return int(self._progress["live_at"][0])

    def advance(self, times: np.ndarray, stamps: np.ndarray, now: int, lateness: int) -> np.ndarray:
        """Take the times of the records from `position` on. Returns the progress with each."""
        stretches = self._stretches
        # Outside the worker nothing is replayed: the position stays at 0, in a single stretch.
        if not stretches or (
            self.position > stretches[-1].offset
            and self.time > stretches[-1].before.progress[0] + lateness // 4
        ):
            stretches.append(_Stretch(self.position, self._state()))
        reached = np.empty(len(times), np.int64)
        if advance_watermark(self._progress, contiguous(times), stamps, now, lateness, reached):
            self.is_cut = True
            stretches.clear()
            stretches.append(_Stretch(self.position, ProgressMark(_NO_PROGRESS, is_cut=True)))
        is_near, stretch = times <= self.time + DAY, stretches[-1]
        stretch.latest = int(times.max(initial=stretch.latest, where=is_near))
        stretch.farthest = int(times.max(initial=stretch.farthest))
        return reached

    def note_poll(self, poll: Poll) -> None:
        is_after_gap = self.poll is None or poll.asked_at > self.poll.asked_at + MAX_FETCH_GAP
        if not poll.is_empty or self.position < poll.high_watermark:
            self.quiet_since = None
        elif self.quiet_since is None or is_after_gap:
            self.quiet_since = poll.asked_at
        self.poll = poll

    def note_loss(self) -> None:
        self._progress[0], self.is_cut = _NO_PROGRESS, True
        self._stretches.clear()

    def note_end(self) -> None:
        self.has_ended = True

    def mark(self, needed_from: int) -> tuple[LaneMark, ProgressMark]:
        """Where a replay must start to give every observation from the time `needed_from` on.

        Returns that offset's marks, and forgets the stretches before it.
        """
        stretches, is_leaping = self._stretches, self._progress["leap_low"][0] != LONG_AGO
        while stretches and not (is_leaping and len(stretches) == 1):
            oldest, horizon = stretches[0], self.time + DAY
            if oldest.latest >= needed_from or needed_from <= oldest.farthest <= horizon:
                break
            stretches.popleft()
        resume = stretches[0].offset if stretches else self.position
        lane_mark = LaneMark(
            resume=resume, published=max(self.published, self.position), witness=self.witness
        )
        return lane_mark, stretches[0].before if stretches else self._state()

    def _state(self) -> ProgressMark:
        return ProgressMark(self._progress[0].item(), self.is_cut)
