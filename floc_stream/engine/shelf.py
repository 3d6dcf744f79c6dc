"""A scratch file for the detector states that do not fit in memory.

It plays no part in the delivery guarantee: a crash loses it, just as it loses memory. That makes it
cheaper than RocksDB, which may be given a state only after the changelog has it.
"""

import errno
import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from floc_stream.errors import FlocError


class ScratchFile:
    """A file with no name in the data folder, which is gone when the process ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file = TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def write(self, data: memoryview, offset: int) -> None:
        self._transfer(os.pwritev, data, offset)

    def read(self, into: memoryview, offset: int) -> None:
        self._transfer(os.preadv, into, offset)

    def close(self) -> None:
        self._file.close()

    def _transfer(self, call: Callable[..., int], data: memoryview, offset: int) -> None:
        try:
            while data:  # A call may take only a part.
                if not (done := call(self._file.fileno(), [data], offset)):
                    raise OSError(errno.EIO, "the file has been cut short")
                data, offset = data[done:], offset + done
        except OSError as error:
            raise FlocError(
                f"cannot use the data folder {self._folder}: {error.strerror}"
            ) from None


class Shelf:
    def __init__(self, folder: Path, width: int) -> None:
        self.file, self._width = ScratchFile(folder), width
        self._free, self._size = np.empty(0, np.int64), 0

    def put(self, rows: np.ndarray) -> np.ndarray:
        """Write rows, reusing freed positions first. Returns their positions."""
        reused, self._free = self._free[: len(rows)], self._free[len(rows) :]
        start, self._size = self._size, self._size + len(rows) - len(reused)
        positions = np.concatenate([reused, np.arange(start, self._size)])
        self._transfer(self.file.write, positions, rows)
        return positions

    def read(self, positions: np.ndarray, into: np.ndarray) -> None:
        self._transfer(self.file.read, positions, into)

    def free(self, positions: np.ndarray) -> None:
        self._free = np.concatenate([self._free, positions])

    def _transfer(self, call: Callable[..., None], positions: np.ndarray, rows: np.ndarray) -> None:
        """Adjacent positions are merged into runs, so that each run takes one system call."""
        data, positions = rows.reshape(-1).data, positions.astype(np.int64)
        starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        runs = starts, np.append(starts[1:], len(positions)), positions[starts]
        for start, end, offset in zip(
            *((each * self._width).tolist() for each in runs), strict=False
        ):
            call(data[start:end], offset)
