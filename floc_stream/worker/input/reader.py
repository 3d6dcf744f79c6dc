"""The interface through which the feed and the agent supply one partition's records."""

import time
from abc import ABC, abstractmethod

from faust.types import TP

from floc_stream.formats.records import Decoder
from floc_stream.worker.input.batches.chunk import Chunk


class Reader(ABC):
    """The feed fetches a partition's records for a reader, and the agent applies them to it.

    A `Partition` runs detectors on them. A `LaneReader` passes them to its gatherer.
    """

    def __init__(self, tp: TP, start: int, decoder: Decoder) -> None:
        self.tp = tp
        self.decoder = decoder
        self.fetch_from = start
        """The next offset to fetch. It runs ahead of what has been applied."""
        self.high_watermark: int | None = None
        self.asked_at = time.monotonic()
        """When the latest fetch that got an answer was sent."""
        self.last_records_at = time.monotonic()
        """When a fetch last brought it records; at first, when the reader was created."""
        self.active = True

    def note_fetch(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        """Take note of a response to the fetch that was sent at `asked_at`."""
        self.asked_at, self.high_watermark = asked_at, high_watermark

    def lag(self, position: int) -> int | None:
        """The offsets from `position` to the high watermark; None until a fetch has given that."""
        return None if self.high_watermark is None else max(self.high_watermark - position, 0)

    async def prepare_for(self, chunk: Chunk) -> None:  # noqa: B027
        """Hold the agent back until these records can be applied."""

    @abstractmethod
    def apply(self, chunk: Chunk) -> None:
        """Process the partition's next records."""

    @abstractmethod
    async def wait_for_room(self) -> None:
        """Hold the agent back while output or states pile up faster than Kafka takes them."""

    @abstractmethod
    def stop(self, failure: Exception | None = None) -> None:
        """Take no more records. After a failure, what is in memory is not saved."""
