"""A pipe as a file. One that soon closes is read whole, and one that stays open is followed."""

import os
import select
import shutil
import time
from collections.abc import Iterator
from typing import IO

from floc_stream.files.source import Cursor, Pass, Progress, Source

# A writer that has this much to say and then pauses, or that never stops, is followed.
_FIRST_LINES = 30
_PAUSE, _PATIENCE = 0.5, 10.0
# So is one that only trickles for this many seconds. Whoever copies a file writes in bursts.
_TRICKLE, _BURST_BYTES = 1.0, 4096
_READ_BYTES = 1 << 20
_KEPT_BYTES = 64 << 20
_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"Obj\x01", b"\xd0\xcf\x11\xe0")


def pipe_source(pipe: IO[bytes], spool: IO[bytes], progress: Progress) -> Source:
    """`spool` is an empty temporary file, which keeps what has been read."""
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
    """Whether the pipe is still open."""
    lines = 0
    select.select([pipe], [], [])
    began = last_burst = now = time.monotonic()
    while lines < _FIRST_LINES or (now - began < _PATIENCE and now - last_burst < _TRICKLE):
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
                if kind is Pass.LAST and cursor.place > self._first_bytes + _KEPT_BYTES:
                    cursor.place = self.file.truncate(self._first_bytes)  # Or the disk would fill.
                self.file.seek(cursor.place)
                self.file.write(chunk)
