"""One partition, as the rollups see it: how far it has come, and where a replay has to start.

No open window is ever stored. After a crash, it is rebuilt by reading its records again.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from floc_stream.engine.merge import LaneMark
from floc_stream.engine.rollups.marks import ProgressMark
from floc_stream.engine.rollups.progress import NEVER, PROGRESS, advance, new_progress

# A record that is further ahead of its partition than this does not hold back the offset where a
# replay starts.
_FARTHEST_AHEAD = 86_400 * 10**6


@dataclass
class _Stretch:
    """Consecutive records, which a replay reads either all or not at all."""

    offset: int
    before: ProgressMark
    latest: int = NEVER
    """The latest of its times that were within _FARTHEST_AHEAD of the lane's."""
    farthest: int = NEVER
    """The latest of all its times."""


class Lane:
    def __init__(self, partition: int, start: LaneMark, stored: ProgressMark | None = None) -> None:
        self.partition = partition
        self.position, self.published, self.witness = start.resume, start.published, start.witness
        self.is_cut = bool(stored and stored.is_cut)
        """True if Kafka has deleted records before its first, so other lanes may begin earlier."""
        self.has_ended = False
        """True if it will bring no more records, and so holds back no window."""
        self.quiet_until: int | None = None
        """A time up to which it is known to have nothing more, though no record says so."""
        self._progress = np.array([stored.progress], PROGRESS) if stored else new_progress()
        self._stretches: deque[_Stretch] = deque()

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
        if not stretches or self.time > stretches[-1].before.progress[0] + lateness // 4:
            stretches.append(_Stretch(self.position, self._state()))
        reached = np.empty(len(times), np.int64)
        times, stamps = (np.require(each, np.int64, ["C", "W"]) for each in (times, stamps))
        advance(self._progress, times, stamps, now, lateness, reached)
        is_near, stretch = times <= self.time + _FARTHEST_AHEAD, stretches[-1]
        stretch.latest = int(times.max(initial=stretch.latest, where=is_near))
        stretch.farthest = int(times.max(initial=stretch.farthest))
        return reached

    def note_loss(self) -> None:
        """Restart the progress, because Kafka has deleted records that were not read."""
        self._progress, self.is_cut = new_progress(), True
        self._stretches.clear()

    def mark(self, needed_from: int) -> tuple[LaneMark, ProgressMark]:
        """Where a replay must start to give every observation from the time `needed_from` on.

        Returns that offset's marks, and forgets the stretches before it.
        """
        stretches, is_leaping = self._stretches, self._progress["leap_low"][0] != NEVER
        while stretches and not (is_leaping and len(stretches) == 1):
            oldest, horizon = stretches[0], self.time + _FARTHEST_AHEAD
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
