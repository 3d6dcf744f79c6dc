"""The files behind some paths: those in a folder or a zip archive, and a workbook's sheets."""

import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path, PurePath
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import pyarrow as pa

from floc_stream.errors import InputError
from floc_stream.files.pipe import pipe_source
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Progress, Source
from floc_stream.files.workbook import Workbook

STDIN = "-"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DATA_SUFFIXES = {".csv", ".tsv", ".parquet", ".jsonl", ".ndjson", ".lp", ".avro", ".dat"}
_DAMAGE: tuple[type[Exception], ...] = (OSError, EOFError, NotImplementedError, pa.ArrowException)
_DAMAGE += (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Member(NamedTuple):
    name: str
    open: Callable[[], AbstractContextManager[Source]]
    may_be_other: bool = False
    """It merely lies among the data, as a read-me or a sheet of notes does."""


def members_of(
    paths: Sequence[str | Path], settings: FileSettings, progress: Progress, stack: ExitStack
) -> Iterator[Member]:
    """What has to stay open until all of them are read is left on `stack`."""
    for path in paths:
        if str(path) == STDIN or not Path(path).is_dir():
            yield from _of_file(path, False, settings, progress, stack)
            continue
        found = (each for each in Path(path).rglob("*") if not _is_hidden(each.relative_to(path)))
        if not (files := sorted(filter(Path.is_file, found))):
            raise InputError(f"{path}: there is no file in this folder")
        for file in files:
            yield from _of_file(file, _may_be_other(file), settings, progress, stack)


def _of_file(
    path: str | Path,
    may_be_other: bool,
    settings: FileSettings,
    progress: Progress,
    stack: ExitStack,
) -> Iterator[Member]:
    name = "standard input" if str(path) == STDIN else str(path)
    with explained(name), ExitStack() as own:
        source = own.enter_context(_opened(path, progress))
        is_packed = source.start.startswith((_ZIP, _OLD_EXCEL))
        if not is_packed and str(path) != STDIN and Path(path).is_file():
            yield Member(
                name, partial(_opened, path, progress), may_be_other
            )  # Opened in its turn.
            return
        stack.enter_context(own.pop_all())
        if is_packed:
            yield from _inside(name, stack.enter_context(source.seekable()), settings, progress)
        else:
            yield Member(name, lambda: nullcontext(source))


def _inside(
    name: str, file: IO[bytes], settings: FileSettings, progress: Progress
) -> Iterator[Member]:
    archive = zipfile.ZipFile(file) if file.read(4) == _ZIP else None
    if archive is None or _WORKBOOK_PARTS & set(archive.namelist()):
        workbook = Workbook(file)
        for sheet in workbook.sheets(settings.sheet):
            opener = partial(_written, partial(workbook.write_csv, sheet), progress)
            yield Member(f"{name}/{sheet}", opener, may_be_other=not settings.sheet)
        return
    entries = [
        e for e in archive.infolist() if not (e.is_dir() or _is_hidden(PurePath(e.filename)))
    ]
    if not entries:
        raise InputError("there is no file in this archive")
    for entry in entries:
        if entry.flag_bits & 1:
            raise InputError("the archive needs a password; unpack it first")
        path, unpack = PurePath(name, entry.filename.lstrip("/")), partial(_unpack, archive, entry)
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            with _written(unpack, progress) as source, source.seekable() as inner:
                yield from _inside(str(path), inner, settings, progress)
        else:
            yield Member(str(path), partial(_written, unpack, progress), _may_be_other(path))


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Whatever goes wrong in a file becomes one line that names it."""
    try:
        yield
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"cannot read {name}: {reason}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def _opened(path: str | Path, progress: Progress) -> Iterator[Source]:
    with ExitStack() as stack:
        is_stdin = str(path) == STDIN
        file: IO[bytes] = (
            sys.stdin.buffer if is_stdin else stack.enter_context(Path(path).open("rb"))
        )
        if file.seekable() and not file.tell():
            yield Source(file, progress)
        else:
            yield pipe_source(file, stack.enter_context(TemporaryFile()), progress)


@contextmanager
def _written(write: Callable[[IO[bytes]], None], progress: Progress) -> Iterator[Source]:
    with TemporaryFile() as file:
        write(file)
        yield Source(file, progress)


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, into: IO[bytes]) -> None:
    with archive.open(entry) as packed:
        shutil.copyfileobj(packed, into)


def _is_hidden(path: PurePath) -> bool:
    """Such as .DS_Store, __MACOSX, Spark's _SUCCESS and Excel's lock files."""
    return any(part.startswith((".", "_", "~$")) for part in path.parts)


def _may_be_other(path: PurePath) -> bool:
    return _DATA_SUFFIXES.isdisjoint(map(str.lower, path.suffixes))
