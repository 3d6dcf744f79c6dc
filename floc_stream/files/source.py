"""A file's bytes, which can be read more than once: some questions take a whole file to settle."""

import gzip
import io
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from floc_stream.errors import InputError

STDIN = "-"
Progress = Callable[[int, int], None]
"""Is told how much is done, and how much there is."""

_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
_NOT_READ = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or a zip archive; save the table as CSV",
    (b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh91AY"): "compressed, but not by gzip; unpack it first",
}


class Source:
    def __init__(self, file: IO[bytes], progress: Progress) -> None:
        self.file = file
        self.progress = progress
        self._size = file.seek(0, os.SEEK_END)
        self._is_gzip = _Cursor(file).read(2) == _GZIP
        self.start = self._unpacked(_Cursor(file)).read(4096)
        self.is_parquet = self.start.startswith(_PARQUET)
        for marks, kind in _NOT_READ.items():
            if self.start.startswith(marks):
                raise InputError(f"this is {kind}")

    def chunks(self, size: int) -> Iterator[bytes]:
        cursor = _Cursor(self.file)
        stream = self._unpacked(cursor)
        while chunk := stream.read(size):
            self.progress(cursor.place, self._size)
            yield chunk

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        if not self._is_gzip:
            yield self.file
            return
        with TemporaryFile() as copy:
            copy.writelines(self.chunks(1 << 20))
            yield copy

    def _unpacked(self, cursor: Any) -> Any:
        return gzip.GzipFile(fileobj=cursor, mode="rb") if self._is_gzip else cursor


class _Cursor:
    """One reader's own place in a shared file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.place = 0

    def read(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes:
        self._file.seek(self.place)
        data = self._file.read(size)
        self.place += len(data)
        return data


@contextmanager
def open_source(path: str | Path, progress: Progress) -> Iterator[Source]:
    with ExitStack() as stack:
        file: IO[bytes]
        file = (
            sys.stdin.buffer if str(path) == STDIN else stack.enter_context(Path(path).open("rb"))
        )
        if not file.seekable() or file.tell():
            pipe, file = file, stack.enter_context(TemporaryFile())
            shutil.copyfileobj(pipe, file)
        yield Source(file, progress)
