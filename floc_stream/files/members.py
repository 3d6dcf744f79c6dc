"""The files behind some paths: those in a folder or a zip archive, and a workbook's sheets."""

import errno
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory, TemporaryFile, gettempdir
from typing import IO, NamedTuple

import pyarrow as pa

from floc_stream.errors import FlocError, InputError
from floc_stream.files.limits import check_unpacked
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Progress, Source, pipe_source
from floc_stream.files.workbook import Sheet, convert_sheets

STDIN = "-"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DATA_SUFFIXES = {".csv", ".tsv", ".parquet", ".jsonl", ".ndjson", ".lp", ".avro", ".dat"}
_READ_ERRORS: tuple[type[Exception], ...] = (
    OSError,
    EOFError,
    NotImplementedError,
    pa.ArrowException,
)
_READ_ERRORS += (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Member(NamedTuple):
    """One file to read: a plain file, an entry of an archive, or a sheet of a workbook."""

    name: str
    open: Callable[[], AbstractContextManager[Source]]
    is_optional: bool = False
    """It may be a read-me or a sheet of notes, so it is skipped if it cannot be read."""
    is_sheet: bool = False
    """It has been converted to CSV in UTF-8."""


class Members:
    """Expands a path into the members to read."""

    def __init__(
        self, settings: FileSettings, progress: Progress, remarks: Remarks, stack: ExitStack
    ) -> None:
        """What has to stay open until all members are read is left on `stack`."""
        self._settings, self._progress = settings, progress
        self._remarks, self._stack = remarks, stack

    def of(self, path: str | Path) -> Iterator[Member]:
        if str(path) == STDIN or not Path(path).is_dir():
            yield from self._of_file(path, is_optional=False)
            return
        found = sorted(each for each in Path(path).rglob("*") if each.is_file())
        self._mention_hidden(path, [file.relative_to(path) for file in found])
        if not (files := [file for file in found if not _is_hidden(file.relative_to(path))]):
            raise InputError(f"{path}: there is no file in this folder")
        for file in files:
            yield from self._of_file(file, _lacks_data_suffix(file))

    def _of_file(self, path: str | Path, is_optional: bool) -> Iterator[Member]:
        name = "standard input" if str(path) == STDIN else str(path)
        with naming_errors(name), ExitStack() as own:
            source = own.enter_context(_opened(path, self._progress))
            is_packed = source.start.startswith((_ZIP, _OLD_EXCEL))
            if not is_packed and str(path) != STDIN and Path(path).is_file():
                # The file is closed, and opened again when it is read, since a folder may hold more
                # files than can be open at once.
                yield Member(name, partial(_opened, path, self._progress), is_optional)
                return
            self._stack.enter_context(own.pop_all())
            if not is_packed:
                yield Member(name, lambda: nullcontext(source))
                return
            file = self._stack.enter_context(source.seekable())
            archive = _archive(file, source.max_bytes)
            if archive is None or _WORKBOOK_PARTS & set(archive.namelist()):
                yield from self._of_workbook(name, file)
            else:
                yield from self._of_archive(name, archive, source.max_bytes)

    def _of_archive(self, name: str, archive: zipfile.ZipFile, max_bytes: int) -> Iterator[Member]:
        files = [entry for entry in archive.infolist() if not entry.is_dir()]
        self._mention_hidden(name, [PurePath(entry.filename) for entry in files])
        if not (entries := [each for each in files if not _is_hidden(PurePath(each.filename))]):
            raise InputError("there is no file in this archive")
        for entry in entries:
            if entry.flag_bits & 1:
                raise InputError("the archive needs a password; unpack it first")
            path = PurePath(name, entry.filename.lstrip("/"))
            unpack = partial(_unpacked, archive, entry, self._progress, max_bytes)
            if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
                with unpack() as source, source.seekable() as file:
                    _archive(file, max_bytes)  # Called only to check the unpacked size.
                    yield from self._of_workbook(str(path), file)
            else:
                yield Member(str(path), unpack, _lacks_data_suffix(path))

    def _of_workbook(self, name: str, file: IO[bytes]) -> Iterator[Member]:
        folder, wanted = Path(self._stack.enter_context(TemporaryDirectory())), self._settings.sheet
        decimal_mark = "," if self._settings.decimal == "comma" else "."
        if not (sheets := convert_sheets(file, wanted, folder, decimal_mark)):
            raise InputError("no sheet of this workbook is visible; name one with --sheet")
        for sheet in sheets:
            opener = partial(_opened_sheet, sheet, self._progress)
            yield Member(f"{name}/{sheet.name}", opener, is_optional=not wanted, is_sheet=True)

    def _mention_hidden(self, within: str | Path, paths: Sequence[PurePath]) -> None:
        """Reports the hidden files that look like data, apart from macOS's "._" metadata files."""
        data = [
            path for path in paths if not (_lacks_data_suffix(path) or path.name.startswith("._"))
        ]
        if hidden := list(filter(_is_hidden, data)):
            others = f" and {len(hidden) - 1:,} more" * (len(hidden) > 1)
            self._remarks.notes.append(
                f"passed over {PurePath(within, hidden[0])}{others} as hidden; give its own path"
                " to read such a file"
            )


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Turns a failure to read a file into a one-line InputError that names the file."""
    try:
        yield
    except _READ_ERRORS as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise FlocError(
                f"no room in {gettempdir()} for a temporary copy of {name}; set TMPDIR"
            ) from None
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


def _opened_sheet(sheet: Sheet, progress: Progress) -> AbstractContextManager[Source]:
    if sheet.problem:
        raise InputError(sheet.problem)
    return _opened(sheet.csv, progress)


def _archive(file: IO[bytes], max_bytes: int) -> zipfile.ZipFile | None:
    """Opens a zip archive and checks its unpacked size. None if the file is no zip archive.

    The declared sizes can be trusted, since zipfile reads no more of an entry than it declares.
    """
    if file.read(len(_ZIP)) != _ZIP:
        return None
    archive = zipfile.ZipFile(file)
    check_unpacked(sum(entry.file_size for entry in archive.infolist()), max_bytes)
    return archive


@contextmanager
def _unpacked(
    archive: zipfile.ZipFile, entry: zipfile.ZipInfo, progress: Progress, max_bytes: int
) -> Iterator[Source]:
    with TemporaryFile() as file:
        with archive.open(entry) as packed:
            shutil.copyfileobj(packed, file)
        yield Source(file, progress, max_bytes)


def _is_hidden(path: PurePath) -> bool:
    """True for .DS_Store, __MACOSX, Spark's _SUCCESS and _temporary, Excel's lock files, etc."""
    unsuffixed_parts = path.parts[:-1] if path.suffix else path.parts
    is_dotted = any(part.startswith((".", "~$")) for part in path.parts)
    return is_dotted or any(part.startswith("_") for part in unsuffixed_parts)


def _lacks_data_suffix(path: PurePath) -> bool:
    return _DATA_SUFFIXES.isdisjoint(map(str.lower, path.suffixes))
