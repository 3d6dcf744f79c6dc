"""A pipe as a file. One that soon closes is read whole, and one that stays open is followed."""

import os
import select
import shutil
import time
from collections.abc import Iterator
from typing import IO

from floc_stream.files.source import Cursor, Pass, Progress, Source

# Once a pipe has brought _FIRST_LINES lines, it is followed if the writer pauses for _PAUSE
# seconds, or is still writing _PATIENCE seconds after it began.
_FIRST_LINES = 30
_PAUSE, _LONGEST_WAIT = 0.5, 10.0
# It is also followed after _TRICKLE seconds with no read of _BURST_BYTES or more, since a program
# that copies a file writes in large bursts.
_TRICKLE, _BURST_BYTES = 1.0, 4096
_READ_BYTES = 1 << 20
_KEPT_BYTES = 64 << 20
_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"Obj\x01", b"\xd0\xcf\x11\xe0")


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
