"""Where scan and prime get their series: files, a topic or a query, as they are or rolled up."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from floc_stream.cli.input.choice import SourceKind
from floc_stream.cli.input.rollups import by_time, rolled_up_files, rolled_up_in_order
from floc_stream.cli.input.scan_settings import RangeSettings
from floc_stream.cli.output.progress import progress_bar
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Counts, Observations
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings

Batches = Generator[tuple[int | None, Observations], None, None]
"""Pairs of a partition and its observations. The partition is None unless a topic's partitions are
read one by one.
"""

ROLLUPS = -1  # The partition number that the rollups' batches are given.

_ROWS = 200_000
# A query starts four weeks back by default, since a weekly cycle takes three weeks to learn.
_DEFAULT_AGE = 4 * 7 * 86400 * 10**6


class Source(ABC):
    """Something that scan or prime reads series from."""

    title: str

    def __init__(self, naming: Naming) -> None:
        self.naming = naming
        """That of the plain series, which are those that are no rollups."""
        self.remarks: list[str] = []
        """Lines for the user about how the source was read."""
        self.rollup_counts = Counts()

    def batches(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        """The plain series and then the rollups, as far as those are watched.

        With `is_by_time`, the series are interleaved by time, however the source groups its rows.
        """
        if config.watches_plain_series:
            yield from self._plain_series(is_by_time)
        if rollups := config.rollups:
            yield from ((ROLLUPS, closed) for closed in self._rollups(rollups) if len(closed))

    @abstractmethod
    def _plain_series(self, is_by_time: bool) -> Batches: ...

    @abstractmethod
    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]: ...

    def _stage(self, rollups: Sequence[Rollup], naming: Naming) -> Rollups:
        stage = Rollups(rollups, naming)
        stage.counts = self.rollup_counts
        return stage


class FileSource(Source):
    def __init__(self, files: Sequence[str], fields: FileSettings) -> None:
        super().__init__(fields.naming)
        self.files, self.fields, self._file_remarks = files, fields, Remarks()
        name = "standard input" if files[0] == "-" else Path(files[0]).name
        self.title = name + f" and {len(files) - 1} more" * (len(files) > 1)

    def batches(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        if "-" in self.files and config.watches_plain_series and config.rollups:
            raise InputError(
                "standard input can be read only once: add --only-rollups, or give a file"
            )
        return super().batches(config, is_by_time)

    def _plain_series(self, is_by_time: bool) -> Batches:
        with closing(self._read(self.fields, self._file_remarks)) as batches:
            # `is_following` is known only once the first batch has been read.
            all_batches: Iterator[Observations] = chain(list(islice(batches, 1)), batches)
            if is_by_time and not self._file_remarks.is_following:
                whole = interleaved(all_batches)
                starts = range(0, len(whole), _ROWS)
                all_batches = (
                    whole[start : start + _ROWS].without_unused_keys() for start in starts
                )
            yield from ((None, observations) for observations in all_batches)

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        fields, file_remarks = self.fields.for_rollups(rollups), Remarks()
        stage = self._stage(rollups, fields.naming)
        with closing(self._read(fields, file_remarks)) as batches:
            yield from rolled_up_files(stage, batches, file_remarks)
        self.remarks += stage.unmatched()

    def _read(
        self, fields: FileSettings, file_remarks: Remarks
    ) -> Generator[Observations, None, None]:
        from floc_stream.cli.input.file import file_input

        with file_input(self.files, fields, self.remarks.append, file_remarks) as batches:
            yield from batches


class TopicSource(Source):
    def __init__(
        self, connection: Connection, wanted: RangeSettings, format: FormatSettings
    ) -> None:
        super().__init__(format.naming)
        self.connection, self.wanted, self.format = connection, wanted, format
        self.topic: str = wanted.topic or ""
        self.title = _range_title(f"Topic {self.topic}", wanted)

    def _plain_series(self, is_by_time: bool) -> Batches:
        from floc_stream.cli.input.topic import topic_batches

        yield from topic_batches(self.connection, self.wanted, self.format, self.remarks)

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        from floc_stream.cli.input.topic import topic_rollups

        format = self.format.for_rollups(rollups)
        stage = self._stage(rollups, format.naming)
        yield from topic_rollups(stage, self.connection, self.wanted, format, self.remarks)
        self.remarks += stage.unmatched()


class QuerySource(Source):
    def __init__(
        self, server: PrometheusSettings, wanted: RangeSettings, fields: FileSettings
    ) -> None:
        super().__init__(fields.naming)
        self.title = _range_title(", ".join(server.query), wanted)
        self._server, self._fields = server, fields
        since, until = wanted.bounds(fields.timezone)
        now = int(time.time()) * 10**6
        self._end = now if until is None else min(until - 1000, now)
        self._start = self._end - _DEFAULT_AGE if since is None else since
        if self._start >= self._end:
            raise InputError("--from should lie in the past")

    def _plain_series(self, is_by_time: bool) -> Batches:
        pages = self._read(None)
        yield from ((None, rows) for rows in (_by_time(pages) if is_by_time else pages))

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        stage = self._stage(rollups, self.naming)
        # A count or a sum depends on how many samples there are, so it needs them all (step 0).
        longest_step = min(0 if rollup.is_additive else rollup.every for rollup in rollups)
        yield from rolled_up_in_order(stage, _by_time(self._read(longest_step)))
        self.remarks += stage.unmatched()

    def _read(self, longest_step: int | None) -> Iterator[Observations]:
        from floc_stream.prometheus.history import Range, read_history

        wanted = Range(self._start, self._end, longest_step)
        with progress_bar("querying") as progress:
            yield from read_history(self._server, wanted, self._remark, progress)

    def _remark(self, line: str) -> None:
        if line not in self.remarks and len(self.remarks) < 20:  # Each page may warn anew.
            self.remarks.append(line)


def open_source(
    kind: SourceKind,
    files: Sequence[str],
    fields: FileSettings,
    wanted: RangeSettings,
    server: PrometheusSettings,
    format: FormatSettings,
    connection: Connection,
) -> Source:
    if kind == "file":
        return FileSource(files, fields)
    if kind == "topic":
        return TopicSource(connection, wanted, format)
    return QuerySource(server, wanted, fields)


def _by_time(pages: Iterable[Observations]) -> Iterator[Observations]:
    return chain.from_iterable(map(by_time, pages))


def _range_title(subject: str, wanted: RangeSettings) -> str:
    parts = {"from": wanted.since, "until": wanted.until}
    return " ".join([subject, *(f"{word} {value}" for word, value in parts.items() if value)])
