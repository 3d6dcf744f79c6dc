"""A scratch file for the detector states that do not fit in memory.

It plays no part in the delivery guarantee: a crash loses it, just as it loses memory. That makes it
cheaper than RocksDB, which may be given a state only after the changelog has it.
"""

import errno
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from floc_stream.errors import FlocError


class Shelf:
    def __init__(self, folder: Path, width: int) -> None:
        self._folder, self._width = folder, width
        self._file = TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._free, self._size = np.empty(0, np.int64), 0

    def put(self, rows: np.ndarray) -> np.ndarray:
        """Write rows, reusing freed positions first. Returns their positions."""
        reused, self._free = self._free[: len(rows)], self._free[len(rows) :]
        start, self._size = self._size, self._size + len(rows) - len(reused)
        positions = np.concatenate([reused, np.arange(start, self._size)])
        self._transfer(os.pwritev, positions, rows)
        return positions

    def read(self, positions: np.ndarray, into: np.ndarray) -> None:
        self._transfer(os.preadv, positions, into)

    def free(self, positions: np.ndarray) -> None:
        self._free = np.concatenate([self._free, positions])

    def close(self) -> None:
        self._file.close()

    def _transfer(self, call: Callable[..., int], positions: np.ndarray, rows: np.ndarray) -> None:
        data, file = rows.reshape(-1).data, self._file.fileno()
        try:
            for start, end, offset in self._runs(positions):
                while start < end:
                    if not (done := call(file, [data[start:end]], offset)):
                        raise OSError(errno.EIO, "the file has been cut short")
                    start, offset = start + done, offset + done
        except OSError as error:
            raise FlocError(
                f"cannot use the data folder {self._folder}: {error.strerror}"
            ) from None

    def _runs(self, positions: np.ndarray) -> Iterator[tuple[int, int, int]]:
        """Merge adjacent positions into runs, so that each run takes one system call.

        A run is the start and the end of its bytes in the rows' buffer, and its offset in the file.
        """
        positions = positions.astype(np.int64)
        starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        columns = starts, np.append(starts[1:], len(positions)), positions[starts]
        return zip(*((column * self._width).tolist() for column in columns), strict=False)
