"""What a decoder takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from floc_stream.engine.observations import Observations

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

    def __len__(self) -> int:
        return len(self.offsets)


@dataclass(frozen=True)
class Rejected:
    """A record that cannot be read."""

    row: int
    """Its place in the Records."""
    reason: str


@dataclass(frozen=True)
class Decoded:
    observations: Observations
    rejected: list[Rejected]


class Decoder(Protocol):
    def decode(self, records: Records) -> Decoded:
        """Read each record, or reject it whole. No bytes make this raise."""
