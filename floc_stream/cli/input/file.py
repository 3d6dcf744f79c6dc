"""A file's observations for a command, with its progress and remarks on stderr."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

import click

from floc_stream.cli.output.progress import progress_bar
from floc_stream.engine.observations import Observations
from floc_stream.files.reader import read_observations
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.text import printable


def _to_stderr(line: str) -> None:
    click.echo(printable(line), err=True)


@contextmanager
def file_input(
    files: Sequence[str],
    settings: FileSettings,
    report: Callable[[str], None] = _to_stderr,
    remarks: Remarks | None = None,
) -> Iterator[Iterator[Observations]]:
    remarks = remarks or Remarks()
    with progress_bar("reading") as progress:
        batches = read_observations(files, settings, remarks, progress)
        with closing(batches):
            yield batches
    for line in remarks.lines():
        report(line)
