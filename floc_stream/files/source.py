"""A file's bytes, decompressed. They can be read repeatedly, as some guesses need a whole pass."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from tempfile import TemporaryFile
from typing import IO, Any

import pyarrow as pa

from floc_stream.files.limits import check_unpacked, max_unpacked

Progress = Callable[[int, int], None]
"""Is called with how much is done, and how much there is."""

START_BYTES = 4096
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd"),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}


class Pass(Enum):
    """How far a pass over a file reads. These differ only for a pipe that is still open."""

    SO_FAR = auto()
    """Stops at the end of what the pipe has brought so far."""
    WHOLE = auto()
    """Waits for more until the pipe closes, and keeps it all for later passes."""
    LAST = auto()
    """Waits likewise, but may discard what it has read, since no later pass needs it."""


class Source:
    is_open_pipe = False

    def __init__(self, file: IO[bytes], progress: Progress, max_bytes: int | None = None) -> None:
        """`max_bytes` limits the decompressed size. A file from an archive gets the archive's."""
        self.file = file
        self.progress = progress
        self._size = file.seek(0, os.SEEK_END)
        self.max_bytes = max_bytes or max_unpacked(self._size)
        magic = Cursor(file).read(8)
        self._unpack = next((how for m, how in _UNPACKERS.items() if magic.startswith(m)), None)
        self.start: bytes = self._unpacked(Cursor(file)).read(START_BYTES)

    @property
    def is_packed(self) -> bool:
        return self._unpack is not None

    def chunks(self, size: int, kind: Pass = Pass.WHOLE) -> Iterator[bytes]:
        cursor = Cursor(self.file)
        stream, total = self._unpacked(cursor), 0
        while chunk := stream.read(size):
            check_unpacked(total := total + len(chunk), self.max_bytes)
            self.progress(cursor.offset, self._size)
            yield chunk

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        if not self.is_packed:
            self.file.seek(0)
            yield self.file
            return
        with TemporaryFile() as copy:
            copy.writelines(self.chunks(1 << 20))
            copy.seek(0)
            yield copy

    def _unpacked(self, cursor: Any) -> Any:
        return self._unpack(cursor) if self._unpack else cursor


class Cursor(io.RawIOBase):
    """A reader with its own offset in a file that other readers share."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.offset = 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        self._file.seek(self.offset)
        data = self._file.read(size)
        self.offset += len(data)
        return data
