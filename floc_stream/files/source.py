"""A file's bytes, decompressed. They can be read repeatedly, as some guesses need a whole pass.

A pipe that soon closes is read whole, and one that stays open is followed.
"""

import bz2
import gzip
import io
import lzma
import os
import pickle
import select
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from tempfile import TemporaryFile
from typing import IO, Any, Generic, TypeVar

import pyarrow as pa

from floc_stream.files.limits import check_unpacked, max_unpacked

Progress = Callable[[int, int], None]
"""Is called with how much is done, and how much there is."""

Item = TypeVar("Item")

START_BYTES = 4096
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd"),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}

# Once a pipe has brought _FIRST_LINES lines, it is followed if the writer pauses for _PAUSE
# seconds, or is still writing _LONGEST_WAIT seconds after it began.
_FIRST_LINES = 30
_PAUSE, _LONGEST_WAIT = 0.5, 10.0
# It is also followed after _TRICKLE seconds with no read of _BURST_BYTES or more, since a program
# that copies a file writes in large bursts.
_TRICKLE, _BURST_BYTES = 1.0, 4096
_READ_BYTES = 1 << 20
_KEPT_BYTES = 64 << 20
_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"Obj\x01", b"\xd0\xcf\x11\xe0")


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


class Spool(Generic[Item]):
    """Keeps objects in a temporary file until their turn comes, so that they take no memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def put(self, item: Item) -> int:
        """Returns the offset with which to get it back."""
        offset = self._file.seek(0, os.SEEK_END)
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        return offset

    def get(self, offset: int) -> Item:
        self._file.seek(offset)
        item: Item = pickle.load(self._file)
        return item


def pipe_source(pipe: IO[bytes], spool: IO[bytes], progress: Progress) -> Source:
    """A source for the pipe. Compressed or binary input is always read to its end first.

    `spool` is an empty temporary file, which keeps what has been read.
    """
    if os.name == "posix" and not pipe.seekable():
        if not _read_start(pipe.fileno(), spool):
            return Source(spool, progress)
        source = OpenPipe(pipe.fileno(), spool)
        if not (source.is_packed or source.start.startswith(_NOT_TEXT)):
            return source
        spool.seek(0, os.SEEK_END)
    shutil.copyfileobj(pipe, spool)
    return Source(spool, progress)


def _read_start(pipe: int, spool: IO[bytes]) -> bool:
    """Copies the pipe to `spool` until it closes or should be followed. True if still open."""
    lines = 0
    select.select([pipe], [], [])
    began = last_burst = now = time.monotonic()
    while lines < _FIRST_LINES or (now - began < _LONGEST_WAIT and now - last_burst < _TRICKLE):
        if not select.select([pipe], [], [], _PAUSE if lines >= _FIRST_LINES else None)[0]:
            break
        if not (chunk := os.read(pipe, _READ_BYTES)):
            return False
        now = time.monotonic()
        last_burst = now if len(chunk) >= _BURST_BYTES else last_burst
        lines += chunk.count(b"\n")
        spool.write(chunk)
    return True


class OpenPipe(Source):
    """A pipe that is still being written to. What it brings is spooled, so it can be read again."""

    is_open_pipe = True

    def __init__(self, pipe: int, spool: IO[bytes]) -> None:
        super().__init__(spool, lambda done, total: None)
        self._pipe, self._first_bytes = pipe, spool.seek(0, os.SEEK_END)

    def chunks(self, size: int, kind: Pass = Pass.WHOLE) -> Iterator[bytes]:
        cursor = Cursor(self.file)
        while True:
            if chunk := cursor.read(size):
                yield chunk
            elif kind is Pass.SO_FAR or not (chunk := os.read(self._pipe, _READ_BYTES)):
                return
            else:
                if kind is Pass.LAST and cursor.offset > self._first_bytes + _KEPT_BYTES:
                    # Drop what has been read, apart from the start, or the spool would fill the
                    # disk.
                    cursor.offset = self.file.truncate(self._first_bytes)
                self.file.seek(cursor.offset)
                self.file.write(chunk)
