"""The package's entry point, which reads one or more files as batches of observations."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.context import with_context_checked
from floc_stream.files.documents import answers, influx_csv, records
from floc_stream.files.documents.avro_file import AVRO_MAGIC, avro_documents
from floc_stream.files.documents.json_text import JsonText, is_json
from floc_stream.files.documents.reader import DocumentFile
from floc_stream.files.members import Member, Members, naming_errors
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import RowFile, oldest_first, one_second_apart
from floc_stream.files.settings import FileSettings
from floc_stream.files.several import FileCombiner
from floc_stream.files.source import Progress, Source
from floc_stream.files.tables.delimited_file import DelimitedFile
from floc_stream.files.tables.parquet import ParquetFile
from floc_stream.files.text_blocks import TextFile

_FIRST_LINES = 50


def read_observations(
    paths: str | Path | Sequence[str | Path],
    settings: FileSettings,
    remarks: Remarks | None = None,
    progress: Progress = lambda done, total: None,
) -> Generator[Observations, None, None]:
    """Yield observations in batches, oldest first. Guesses and skips go to `remarks`."""
    remarks = remarks or Remarks()
    with closing(_read(paths, settings, remarks, progress)) as batches:
        yield from with_context_checked(batches, settings, remarks)


def _read(
    paths: str | Path | Sequence[str | Path],
    settings: FileSettings,
    remarks: Remarks,
    progress: Progress,
) -> Generator[Observations, None, None]:
    with ExitStack() as stack:
        paths = [paths] if isinstance(paths, str | Path) else paths
        finder = Members(settings, progress, remarks, stack)
        members = [member for path in paths for member in finder.of(path)]
        if len(members) == 1:
            with _reading(members[0], settings, remarks, progress) as (_, batches):
                # A thread that waits on a pipe could not be interrupted.
                yield from batches if remarks.is_following else _one_ahead(batches)
            return
        keeps_repeats = bool(settings.members and not settings.members.needs_name)
        names = [member.name for member in members]
        combiner = FileCombiner(names, stack.enter_context(TemporaryFile()), keeps_repeats)
        _gather(members, combiner, settings, remarks, progress)
        yield from combiner.observations(remarks.notes.append)


def _gather(
    members: list[Member],
    combiner: FileCombiner,
    settings: FileSettings,
    remarks: Remarks,
    progress: Progress,
) -> None:
    """Reads each member into `combiner`. An optional one that cannot be read is only reported."""
    refusals = []
    some_have_times = any(m.is_optional for m in members) and any(
        _has_times(m, settings) for m in members
    )
    for member in members:
        member_remarks = Remarks()
        try:
            with _reading(member, settings, member_remarks, progress) as (file, batches):
                if member.is_optional and not file.has_times and some_have_times:
                    raise InputError("it has no times, and the others have")
                combiner.add(member.name, batches, file.has_times)
        except InputError as error:
            if not member.is_optional:
                raise
            refusals.append(error)
        else:
            remarks.include(member_remarks, member.name)
    if len(refusals) == len(members):
        raise refusals[0]
    remarks.notes += [f"passed over {error}" for error in refusals]


def _has_times(member: Member, settings: FileSettings) -> bool:
    with suppress(InputError), _reading(member, settings, Remarks(), lambda *_: None) as (file, _):
        return file.has_times
    return False


@contextmanager
def _reading(
    member: Member, settings: FileSettings, remarks: Remarks, progress: Progress
) -> Iterator[tuple[RowFile, Iterator[Observations]]]:
    with naming_errors(member.name), member.open() as source, ExitStack() as stack:
        remarks.is_following = source.is_open_pipe
        if member.is_sheet:
            settings = settings.model_copy(update={"encoding": None})
        try:
            file = _open_file(source, settings, remarks, stack)
            yield file, _observations(file, remarks, progress)
        except InputError as error:
            if remarks.encoding_guess:
                raise InputError(f"{error} ({remarks.encoding_guess})") from None
            raise


def _observations(file: RowFile, remarks: Remarks, progress: Progress) -> Iterator[Observations]:
    batches: Iterator[Observations] = filter(len, file.rows())
    is_empty = True
    for rows in (
        oldest_first(batches, remarks, progress) if file.has_times else one_second_apart(batches)
    ):
        is_empty = False
        yield rows
    if is_empty and remarks.rows.count:
        raise InputError(
            f"no row can be read; {remarks.rows.first}"
            " (--key-field, --time-field and --value-field choose the columns; see also"
            " --time-format and --header-row)"
        )


def _one_ahead(batches: Iterator[Observations]) -> Iterator[Observations]:
    """Read the next batch while the caller works on this one."""
    # The first batch may take a pass over the whole file, so it is read in this thread, where
    # Ctrl-C can interrupt it.
    batch = next(batches, None)
    with ThreadPoolExecutor(1, "read-ahead") as thread:
        while batch is not None:
            coming = thread.submit(next, batches, None)
            yield batch
            batch = coming.result()


def _open_file(
    source: Source, settings: FileSettings, remarks: Remarks, stack: ExitStack
) -> RowFile:
    """Chooses the reader for a file by its content. The file's name plays no part."""
    if source.start.startswith(b"PAR1"):
        unpacked = stack.enter_context(source.seekable())
        return ParquetFile(unpacked, source.max_bytes, settings, remarks, source.progress)
    if source.start.startswith(AVRO_MAGIC):
        return DocumentFile(partial(avro_documents, source), settings, remarks)
    if binary := records.otlp_file(source, settings, remarks):
        return binary
    text = TextFile(source, settings.encoding, remarks)
    if settings.header_row:
        return DelimitedFile(text, settings, remarks)
    lines = text.first_lines(_FIRST_LINES)
    if is_json(lines):
        json = JsonText(text, lines, settings)
        return (
            answers.answer_file(json, settings, remarks)
            or records.record_file(json.records, settings, remarks)
            or DocumentFile(json.documents, settings, remarks)
        )
    if influx_csv.is_influx_csv(lines) and not (settings.key_field or settings.time_field):
        return influx_csv.InfluxCsvFile(text, settings, remarks)
    found = records.record_file(partial(records.text_records, text), settings, remarks)
    return found or DelimitedFile(text, settings, remarks)
