"""What the feed fetches for, and the agent hands the records to."""

import time
from abc import ABC, abstractmethod

from faust.types import TP

from floc_stream.formats.records import Decoder
from floc_stream.worker.input.batches.chunk import Chunk


class Reader(ABC):
    def __init__(self, tp: TP, start: int, decoder: Decoder) -> None:
        self.tp = tp
        self.decoder = decoder
        self.fetch_from = start
        self.high_watermark: int | None = None
        self.asked_at = time.monotonic()
        """When the latest fetch that got an answer was sent."""
        self.served_at = time.monotonic()
        """When a fetch last brought it records, or it was made."""
        self.active = True

    def note_answer(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        self.asked_at, self.high_watermark = asked_at, high_watermark

    def lag(self, position: int) -> int | None:
        """The offsets from `position` to the end; None until a fetch has told the end."""
        return None if self.high_watermark is None else max(self.high_watermark - position, 0)

    async def prepare_for(self, chunk: Chunk) -> None:  # noqa: B027
        """Hold the agent back until these records can be applied."""

    @abstractmethod
    def apply(self, chunk: Chunk) -> None:
        """Take the next records."""

    @abstractmethod
    async def relieve(self) -> None:
        """Hold the agent back while output or states pile up faster than Kafka takes them."""

    @abstractmethod
    def stop(self, failure: Exception | None = None) -> None:
        """Take no more records. After a failure, what is in memory is not saved."""
