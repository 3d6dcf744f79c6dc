"""The pipeline's input: observations of many series as columns, and counts of their outcomes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

# Microseconds since the epoch of 0001-01-01 and 9999-12-31: the times that RFC 3339 can write.
EARLIEST_TIME = -62_135_596_800_000_000
LATEST_TIME = 253_402_300_799_999_999
LONG_AGO, NEVER = -(1 << 62), 1 << 62  # Before and after every time, with room for arithmetic.
NO_SOURCE = -1  # In `sources`, for a rollup's value, which no one record gave.


@dataclass(frozen=True)
class Observations:
    """Observations of many series in arrival order, as columns of equal length."""

    keys: list[bytes]
    """The series that `series` points into. A key may be listed more than once.

    Each is a `Series`, or plain bytes that spell one out: see `naming.py`.
    """

    series: np.ndarray
    """int64 indices into `keys`."""

    times: np.ndarray
    """int64 microseconds since the epoch, from EARLIEST_TIME to LATEST_TIME."""

    values: np.ndarray
    """float64. NaN or an infinity is a missing value."""

    offsets: np.ndarray | None = None
    """int64 position in the input, such as the Kafka offset, of the record that each came from."""

    sources: np.ndarray | None = None
    """After repartitioning: the (partition, offset) of each observation's original record."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "Observations":
        offsets, sources = (None if c is None else c[rows] for c in (self.offsets, self.sources))
        return Observations(
            self.keys, self.series[rows], self.times[rows], self.values[rows], offsets, sources
        )

    def of_offsets(self, start: int, stop: int) -> "Observations":
        """The observations from the Kafka records with offsets in [start, stop)."""
        assert self.offsets is not None
        return self[(start <= self.offsets) & (self.offsets < stop)].without_unused_keys()

    def without_unused_keys(self) -> "Observations":
        """Drop the keys that no row uses, since the pipeline makes a state for every listed key."""
        keys, series = used_keys(self.keys, self.series)
        return replace(self, keys=keys, series=series)


def used_keys(keys: list[bytes], series: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """The keys that `series` points to, and `series` renumbered as indices into those."""
    is_used = np.zeros(len(keys), bool)
    is_used[series] = True
    used = np.flatnonzero(is_used)
    new_indices = np.empty(len(keys), np.int64)
    new_indices[used] = np.arange(len(used))
    return [keys[index] for index in used.tolist()], new_indices[series]


OUTCOMES = ("used", "missing", "late", "ignored", "planned")
USED, MISSING, LATE, IGNORED, PLANNED = range(len(OUTCOMES))


class Example(NamedTuple):
    """One skipped observation, for a message to cite."""

    key: bytes
    time: int


@dataclass
class Counts:
    used: int = 0
    missing: int = 0
    late: int = 0
    ignored: int = 0
    """Ignored by a rule, or because a primed state already includes their time."""
    planned: int = 0
    first_missing: Example | None = field(default=None, compare=False)
    first_late: Example | None = field(default=None, compare=False)

    def totals(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in OUTCOMES}

    def add(self, observations: Observations, outcomes: np.ndarray) -> None:
        """Count observations. `outcomes` has each one's index into OUTCOMES."""
        for name, count in zip(OUTCOMES, np.bincount(outcomes).tolist(), strict=False):
            setattr(self, name, getattr(self, name) + count)
        self.first_missing = self.first_missing or _first(observations, outcomes == MISSING)
        self.first_late = self.first_late or _first(observations, outcomes == LATE)


def _first(observations: Observations, mask: np.ndarray) -> Example | None:
    if not mask.any():
        return None
    row = mask.argmax()
    return Example(observations.keys[observations.series[row]], int(observations.times[row]))


def contiguous(column: np.ndarray) -> np.ndarray:
    """Copy a strided or read-only array, which costs far less than numba compiling for it."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
