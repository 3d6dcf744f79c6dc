"""Many byte strings in one buffer, so that compiled code reads them and Python makes no copies."""

import secrets
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from floc_stream.compiled import inlined, kernel, word_at

NULL = -1
_MIX = np.uint64(0x9E3779B97F4A7C15)
# The hash seed is random, so that keys cannot be crafted to collide. No result depends on it.
SEED = np.uint64(secrets.randbits(64))


class Spans(Sequence[bytes | None]):
    """A sequence of byte strings, each given by its start and its length in one shared buffer."""

    def __init__(self, buffer: bytes, starts: np.ndarray, lengths: np.ndarray) -> None:
        """A length of NULL stands for None."""
        self.buffer = buffer
        self.starts = starts
        self.lengths = lengths

    @staticmethod
    def of(items: Sequence[bytes | None]) -> "Spans":
        if isinstance(items, Spans):
            return items
        lengths = np.array([NULL if item is None else len(item) for item in items], np.int64)
        sizes = np.maximum(lengths, 0)
        return Spans(b"".join(filter(None, items)), sizes.cumsum() - sizes, lengths)

    @property
    def data(self) -> np.ndarray:
        return np.frombuffer(self.buffer, np.uint8)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice) or "_items" in vars(self):
            return self._items[row]
        start, length = int(self.starts[row]), int(self.lengths[row])
        return None if length == NULL else self.buffer[start : start + length]

    def __iter__(self) -> Iterator[bytes | None]:
        return iter(self._items)

    def take(self, rows: np.ndarray | slice) -> "Spans":
        return Spans(self.buffer, self.starts[rows], self.lengths[rows])

    def first_bytes(self) -> np.ndarray:
        """The first byte of each item that is neither empty nor None."""
        return self.data.take(self.starts[self.lengths > 0])

    def distinct(self) -> tuple[list[bytes | None], np.ndarray]:
        """Returns the distinct items, and each item's index among them."""
        table = np.zeros(1 << (2 * len(self)).bit_length(), np.int32)
        found, indexes = np.empty((2, len(self)), np.int64), np.empty(len(self), np.int64)
        count = _number(self.data, self.starts, self.lengths, SEED, table, found, indexes)
        return Spans(self.buffer, *found[:, :count])._items, indexes

    @cached_property
    def _items(self) -> list[bytes | None]:
        buffer, ends = self.buffer, self.starts + self.lengths
        bounds = zip(self.starts.tolist(), ends.tolist(), strict=True)
        items: list[bytes | None] = [buffer[start:end] for start, end in bounds]
        for row in np.flatnonzero(self.lengths == NULL).tolist():
            items[row] = None
        return items


@kernel
def _number(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    seed: np.uint64,
    table: np.ndarray,
    found: np.ndarray,
    indexes: np.ndarray,
) -> int:
    """Numbers the distinct items in order of appearance, and returns how many there are.

    It fills `found` with their starts and their lengths, and `indexes` with each row's number.
    """
    count = 0
    for row in range(len(starts)):
        indexes[row] = intern(
            data, starts[row], lengths[row], seed, table, found[0], found[1], count
        )
        count += indexes[row] == count
    return count


@inlined
def intern(
    data: np.ndarray,
    start: int,
    size: int,
    seed: np.uint64,
    table: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    count: int,
) -> int:
    """An item's index among the `count` that `starts` and `lengths` list. A new one is appended.

    `table` is a hash table with linear probing. It holds each index plus one, so 0 means empty.
    """
    mask = len(table) - 1
    entry = _hash_of(data, start, size, seed) & mask
    while table[entry]:
        known = table[entry] - 1
        if lengths[known] == size and same_bytes(data, starts[known], data, start, size):
            return known
        entry = (entry + 1) & mask
    table[entry], starts[count], lengths[count] = count + 1, start, size
    return count


@inlined
def _hash_of(data: np.ndarray, start: int, size: int, seed: np.uint64) -> int:
    code, last = seed + np.uint64(size), 0
    if size >= 8:  # The last word may overlap the one before.
        for position in range(start, start + size - 8, 8):
            code = _mixed(code, word_at(data, position))
        last = word_at(data, start + size - 8)
    else:
        for position in range(start, start + size):
            last = last << 8 | data[np.uint64(position)]
    return int(np.int64((_mixed(code, last) * _MIX) >> np.uint64(34)))


@inlined
def _mixed(code: np.uint64, word: int) -> np.uint64:
    code = (code ^ np.uint64(word)) * _MIX
    return code ^ code >> np.uint64(29)


@inlined
def same_bytes(one: np.ndarray, start: int, other: np.ndarray, other_start: int, size: int) -> bool:
    if size >= 8:
        for position in range(0, size - 8, 8):
            if word_at(one, start + position) != word_at(other, other_start + position):
                return False
        return word_at(one, start + size - 8) == word_at(other, other_start + size - 8)
    position = 0  # Unsigned indexes spare numba its check for negative ones.
    while (
        position < size
        and one[np.uint64(start + position)] == other[np.uint64(other_start + position)]
    ):
        position += 1
    return position >= size
