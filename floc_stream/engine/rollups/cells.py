"""Running totals of the open windows: a hash table with a cell for each window and group.

Each partition has cells of its own. So a sum's rounding does not depend on how the partitions'
batches interleave, and every run gives the same digits.
"""

import numpy as np

from floc_stream.compiled import inlined, kernel

CELL = np.dtype(
    [
        ("window", "i8"),
        ("group", "i4"),
        ("partition", "i4"),
        ("bin", "i8"),  # For a quantile; else 0.
        ("records", "f8"),
        ("values", "f8"),  # How many of the records had a value.
        ("sum", "f8"),
        ("min", "f8"),
        ("max", "f8"),
    ]
)

_MIN_CAPACITY = 1024


class Cells:
    def __init__(self) -> None:
        self._size = 0
        self._rebuild(np.empty(0, CELL), _MIN_CAPACITY)

    def __len__(self) -> int:
        return self._size

    @property
    def held(self) -> np.ndarray:
        return self._cells[: self._size]

    def add(
        self,
        windows: np.ndarray,
        groups: np.ndarray,
        bins: np.ndarray,
        values: np.ndarray,
        partition: int,
    ) -> None:
        done = 0
        while True:
            done, self._size = _accumulate(
                self._cells, self._size, self._index, windows, groups, bins, values, partition, done
            )
            if done == len(windows):
                return
            self._rebuild(self.held, 2 * self._size)

    def take_before(self, window: int) -> np.ndarray:
        """Remove the earlier windows' cells. They come in the order of their four key fields."""
        is_taken = self.held["window"] < window
        taken = self.held[is_taken]
        if len(taken):
            self._rebuild(self.held[~is_taken], max(2 * (self._size - len(taken)), _MIN_CAPACITY))
        return taken[np.lexsort([taken[n] for n in ("partition", "bin", "group", "window")])]

    def _rebuild(self, kept: np.ndarray, capacity: int) -> None:
        self._cells, self._size = np.empty(capacity, CELL), len(kept)
        self._cells[: len(kept)] = kept
        self._index = np.zeros(2 << capacity.bit_length(), np.int32)
        _index_all(self._cells, self._size, self._index)


@inlined
def _entry_of(
    cells: np.ndarray, index: np.ndarray, window: int, group: int, bin: int, partition: int
) -> int:
    """The entry of `index` that points to this cell, or the free one where it belongs.

    The index is probed linearly. An entry holds a cell's row plus 1, and 0 if it is free.
    """
    mixed = ((window * 1_000_003 + group) * 1_000_033 + bin) * 1_000_037 + partition
    entry = (mixed * -0x61C8864680B583EB >> 32) & (len(index) - 1)
    while index[entry]:
        cell = cells[index[entry] - 1]
        is_same = cell.window == window and cell["group"] == group
        if is_same and cell.bin == bin and cell["partition"] == partition:
            break
        entry = (entry + 1) & (len(index) - 1)
    return entry


@kernel
def _index_all(cells: np.ndarray, size: int, index: np.ndarray) -> None:
    for row in range(size):
        cell = cells[row]
        entry = _entry_of(cells, index, cell.window, cell["group"], cell.bin, cell["partition"])
        index[entry] = row + 1


@kernel
def _accumulate(
    cells: np.ndarray,
    size: int,
    index: np.ndarray,
    windows: np.ndarray,
    groups: np.ndarray,
    bins: np.ndarray,
    values: np.ndarray,
    partition: int,
    first: int,
) -> tuple[int, int]:
    """Add the rows from `first` on to their cells, until the array of cells is full.

    Returns the first row that was not added, and the number of cells in use.
    """
    for row in range(first, len(windows)):
        entry = _entry_of(cells, index, windows[row], groups[row], bins[row], partition)
        if not index[entry]:
            if size == len(cells):
                return row, size
            new = cells[size]
            new.window, new["group"], new.bin = windows[row], groups[row], bins[row]
            new["partition"], new["min"], new["max"] = partition, np.inf, -np.inf
            new.records = new.values = new["sum"] = 0.0
            size += 1
            index[entry] = size
        cell, value = cells[index[entry] - 1], values[row]
        cell.records += 1
        if np.isfinite(value):
            cell.values += 1
            cell["sum"] += value
            cell["min"], cell["max"] = min(cell["min"], value), max(cell["max"], value)
    return len(windows), size
