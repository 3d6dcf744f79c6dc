"""Stages that need all of an input's partitions at once, and so come before the pipeline.

Such a stage holds observations, and releases them or what it derives from them. `gather` runs one
over a finite input. The worker runs it in `worker/gathering.py`, and stores only a mark: after a
crash, what the stage held is read again. Kafka's timestamps (stamps) and readings of the wall clock
are milliseconds since the epoch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from floc_stream.engine.marks import LaneMark, LastRecord
from floc_stream.engine.observations import Observations

Read = Callable[[int], tuple[Observations, np.ndarray] | None]
"""Gives a partition's next observations with their stamps, or None at its end."""

NO_STAMP = -1
FROM_THE_START = LaneMark(resume=0, published=0)


class Poll(NamedTuple):
    """What one fetch has shown of where a live partition ends."""

    asked_at: float
    """When the fetch was sent, as a reading of time.monotonic."""
    wall_time: int
    """The same moment by the wall clock."""
    start: int
    high_watermark: int
    is_empty: bool


class Lane(ABC):
    """One partition of the input, as a stage sees it."""

    def __init__(self, partition: int, start: LaneMark) -> None:
        self.partition = partition
        self.position, self.published, self.witness = start.resume, start.published, start.witness

    @property
    @abstractmethod
    def frontier(self) -> int:
        """How far it has come. The lane with the lowest frontier holds the others back."""

    @abstractmethod
    def note_poll(self, poll: Poll) -> None: ...

    @abstractmethod
    def note_loss(self) -> None:
        """Kafka has deleted its next records before they were read."""

    @abstractmethod
    def note_end(self) -> None:
        """It will bring no more records, and so must hold nothing back."""

    def note_read(self, end: int, last: LastRecord | None, newest_stamp: int) -> None:
        """The observations of all records below the offset `end` have been added."""
        self.position, self.witness = end, last or self.witness


AnyLane = TypeVar("AnyLane", bound=Lane)


class GatheringStage(ABC, Generic[AnyLane]):
    lanes: list[AnyLane]

    @property
    @abstractmethod
    def is_full(self) -> bool:
        """True if it holds so much that `release` should be called at once."""

    @abstractmethod
    def open_lane(self, start: LaneMark, is_cut: bool = False) -> AnyLane:
        """Add the next partition. `is_cut` says that Kafka has deleted records before `start`."""

    @abstractmethod
    def add(self, lane: AnyLane, observations: Observations, stamps: np.ndarray, now: int) -> None:
        """Take a partition's next observations, each with its stamp or NO_STAMP."""

    @abstractmethod
    def release(self) -> Observations | None:
        """Take out some of what is ready. None once there is no more."""

    @abstractmethod
    def should_read(self) -> list[bool]:
        """Whether to read each lane. One that is far ahead waits, which bounds what is held."""


def gather(
    stage: GatheringStage[AnyLane], read: Read, are_cut: Sequence[bool], now: int
) -> Iterator[Observations]:
    """Run a stage over a finite range of each partition, always reading the furthest behind."""
    unread = [stage.open_lane(FROM_THE_START, is_cut) for is_cut in are_cut]
    while unread:
        slowest = min(unread, key=lambda lane: lane.frontier)
        if block := read(slowest.partition):
            stage.add(slowest, *block, now)
        else:
            slowest.note_end()
            unread.remove(slowest)
        while (released := stage.release()) is not None:
            yield released


def without_stamps(observations: Observations) -> tuple[Observations, np.ndarray]:
    """What a `Read` gives for observations that are not from Kafka."""
    return observations, np.full(len(observations), NO_STAMP)
