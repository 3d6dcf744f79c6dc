"""The Decoder protocol, with the batch of records that it takes and the result that it gives."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import FlocError

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")
_RETRY_SECONDS, _WARN_SECONDS = 1.0, 60.0

Headers = Sequence[tuple[str, bytes | None]]


@dataclass(frozen=True)
class Records:
    """Consecutive Kafka records of one partition, as columns of equal length."""

    topic: str
    partition: int
    offsets: np.ndarray
    timestamps: np.ndarray
    """Milliseconds since the epoch, as Kafka keeps them; -1 where a record has none."""
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Headers]
    may_have_headers: bool = True
    """False if it is known that no record has any."""

    def __len__(self) -> int:
        return len(self.offsets)

    def stamps_of(self, observations: Observations) -> np.ndarray:
        """The Kafka timestamp of the record that each of these observations came from."""
        assert observations.offsets is not None
        if np.array_equal(self.offsets, observations.offsets):
            return self.timestamps
        return self.timestamps[self.offsets.searchsorted(observations.offsets)]

    def select(self, rows: list[int]) -> "Records":
        return replace(
            self,
            offsets=self.offsets[rows],
            timestamps=self.timestamps[rows],
            keys=[self.keys[row] for row in rows],
            values=[self.values[row] for row in rows],
            headers=[self.headers[row] for row in rows],
        )


@dataclass(frozen=True, order=True)
class Rejected:
    """A record that cannot be read."""

    row: int
    """Its index in the Records."""
    reason: str


@dataclass(frozen=True)
class Decoded:
    observations: Observations
    rejected: list[Rejected]


class LookupUnavailableError(FlocError):
    """A service that decoding needs does not answer now, and may later."""


def retry_through_outage(
    ask: Callable[[], Answer], is_wanted: Callable[[], bool] = lambda: True
) -> Answer | None:
    """Retries `ask` through an outage of any length. Returns None once `is_wanted` is false."""
    warn_at = time.monotonic()
    while is_wanted():
        try:
            return ask()
        except LookupUnavailableError as error:
            if time.monotonic() >= warn_at:
                log.warning("%s; trying again", error)
                warn_at = time.monotonic() + _WARN_SECONDS
        time.sleep(_RETRY_SECONDS)
    return None


class LookupNeeded(Exception):
    """Raised by a decoder that needs a schema, because decoding itself never blocks.

    Call `look_up`, which may block, and then decode the same records again.
    """

    def __init__(self, look_up: Callable[[], None]) -> None:
        self.look_up = look_up


class Decoder(Protocol):
    def decode(self, records: Records) -> Decoded:
        """Reads each record, or rejects it whole. For any bytes, only LookupNeeded is raised."""


def decode_blocking(decoder: Decoder, records: Records) -> Decoded:
    while True:
        try:
            return decoder.decode(records)
        except LookupNeeded as needed:
            needed.look_up()
