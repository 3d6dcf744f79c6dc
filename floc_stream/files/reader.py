"""The package's entry point, which reads one or more files as batches of observations."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.members import Member, Members, naming_errors
from floc_stream.files.recognise import open_file
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import RowFile, Rows, oldest_first, one_second_apart
from floc_stream.files.settings import FileSettings
from floc_stream.files.several import FileCombiner
from floc_stream.files.source import Progress


def read_observations(
    paths: str | Path | Sequence[str | Path],
    settings: FileSettings,
    remarks: Remarks | None = None,
    progress: Progress = lambda done, total: None,
) -> Generator[Observations, None, None]:
    """Yield observations in batches, oldest first. Guesses and skips go to `remarks`."""
    remarks = remarks or Remarks()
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
        remarks.labeller = combiner.labels_of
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
                combiner.add(member.name, batches, member_remarks, file.has_times)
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
        file = open_file(source, settings, remarks, stack)
        yield file, _observations(file, remarks, progress)


def _observations(file: RowFile, remarks: Remarks, progress: Progress) -> Iterator[Observations]:
    batches: Iterator[Rows] = filter(len, file.rows())
    is_empty = True
    for rows in (
        oldest_first(batches, remarks, progress) if file.has_times else one_second_apart(batches)
    ):
        is_empty = False
        yield rows.observations()
    if is_empty and remarks.rows.count:
        raise InputError(
            f"no row can be read; {remarks.rows.first}"
            " (--key-field, --time-field and --value-field choose the columns)"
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
