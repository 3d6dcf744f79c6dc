"""A file's rows as observations, in bounded memory."""

import zlib
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.delimited import DelimitedFile
from floc_stream.files.json_lines import JsonLinesFile, is_json
from floc_stream.files.parquet import ParquetFile
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import Rows, oldest_first, one_second_apart
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import STDIN, Progress, Source, open_source
from floc_stream.files.text_blocks import TextFile


def read_observations(
    path: str | Path,
    settings: FileSettings,
    remarks: Remarks | None = None,
    progress: Progress = lambda done, total: None,
) -> Generator[Observations, None, None]:
    """Yield a file's observations in batches, oldest first. Guesses and skips go to `remarks`."""
    name = "standard input" if str(path) == STDIN else path
    try:
        with open_source(path, progress) as source:
            yield from _one_ahead(_observations(source, settings, remarks or Remarks()))
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"cannot read {name}: {reason}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _observations(
    source: Source, settings: FileSettings, remarks: Remarks
) -> Iterator[Observations]:
    with ExitStack() as stack:
        file: ParquetFile | JsonLinesFile | DelimitedFile
        if source.is_parquet:
            unpacked = stack.enter_context(source.seekable())
            file = ParquetFile(unpacked, settings, remarks, source.progress)
        else:
            text = TextFile(source, settings.encoding, remarks)
            file = (JsonLinesFile if is_json(text) else DelimitedFile)(text, settings, remarks)
        batches: Iterator[Rows] = filter(len, file.rows())
        if file.has_times:
            batches = oldest_first(batches, remarks, source.progress)
        else:
            batches = one_second_apart(batches)
        is_empty = True
        for rows in batches:
            is_empty = False
            yield rows.observations()
    if is_empty and remarks.rows.count:
        raise InputError(
            f"no row can be read; {remarks.rows.first}"
            " (--key-field, --time-field and --value-field choose the columns)"
        )


def _one_ahead(batches: Iterator[Observations]) -> Iterator[Observations]:
    """Read the next batch while the caller works on this one."""
    batch = next(batches, None)  # Here, an interrupt need not wait for a pass over the file.
    with ThreadPoolExecutor(1, "read-ahead") as thread:
        while batch is not None:
            coming = thread.submit(next, batches, None)
            yield batch
            batch = coming.result()
