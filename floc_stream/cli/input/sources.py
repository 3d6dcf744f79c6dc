"""Where scan and prime get their series: files, a topic or a query, as they are or rolled up."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from floc_stream.cli.input.scan_settings import RangeSettings, SourceKind
from floc_stream.cli.output.progress import progress_bar
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.gathering import Read, gather, without_stamps
from floc_stream.engine.interleave import interleaved, joined
from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Counts, Observations
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.engine.routing import cohort_hash
from floc_stream.errors import InputError
from floc_stream.files.context import with_context_checked
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.label_states import LabelStates
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings

Batches = Generator[tuple[int | None, Observations], None, None]
"""Pairs of a partition and its observations. The partition is None unless a topic's partitions are
read one by one.
"""

ROLLUPS = -1  # The partition number that the rollups' batches are given.

_ROWS = 200_000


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

        With `is_by_time` or a context, the series are interleaved by time, however the source
        groups its rows.
        """
        if config.watches_plain_series:
            yield from self._plain_series(config, is_by_time or bool(config.contexts))
        if rollups := config.rollups:
            yield from ((ROLLUPS, closed) for closed in self._rollups(rollups) if len(closed))

    @abstractmethod
    def _plain_series(self, config: PipelineConfig, is_by_time: bool) -> Batches: ...

    @abstractmethod
    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]: ...

    def _roll_up(
        self,
        stage: Rollups,
        read: Read,
        are_cut: Sequence[bool] = (False,),
        present: float = 0,
    ) -> Iterator[Observations]:
        """`present` is a time that the source has reached, in case that is later than today."""

        def read_within_limits(partition: int) -> tuple[Observations, np.ndarray] | None:
            if problem := stage.crowded():
                raise InputError(problem)
            return read(partition)

        stage.counts, now = self.rollup_counts, round(max(time.time() * 1000, present / 1000))
        yield from gather(stage, read_within_limits, are_cut, now)
        if unknown := stage.unknown_labels():
            raise InputError(f"no record has a label or a field called {', '.join(unknown)} (--by)")
        self.remarks += stage.unmatched()


class FileSource(Source):
    def __init__(self, files: Sequence[str], fields: FileSettings) -> None:
        super().__init__(fields.naming)
        self.files, self.fields = files, fields
        name = "standard input" if files[0] == "-" else Path(files[0]).name
        self.title = name + f" and {len(files) - 1} more" * (len(files) > 1)

    def batches(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        if "-" in self.files and config.watches_plain_series and config.rollups:
            raise InputError(
                "standard input can be read only once: add --only-rollups, or give a file"
            )
        return super().batches(config, is_by_time)

    def _plain_series(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        with self._reading(self.fields) as (batches, is_following):
            if is_by_time and not is_following:
                batches = _in_batches(interleaved(batches))
            yield from ((None, observations) for observations in batches)

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        fields, present = self.fields.for_rollups(rollups), 0.0
        with self._reading(fields) as (batches, is_following):
            if not is_following:
                whole = joined(batches)
                # A file may be dated in the future, as a simulation's is.
                batches, present = _by_time([whole]), np.median(whole.times) if whole else 0.0
            stage = Rollups(rollups, fields.naming)
            yield from self._roll_up(stage, _as_one_partition(batches), present=present)

    @contextmanager
    def _reading(self, fields: FileSettings) -> Iterator[tuple[Iterator[Observations], bool]]:
        """The batches, and whether they come from an open pipe, which cannot be sorted."""
        from floc_stream.cli.input.file import file_input

        remarks = Remarks()
        with file_input(self.files, fields, self.remarks.append, remarks) as batches:
            first = list(islice(batches, 1))  # Only then is `is_following` known.
            yield chain(first, batches), remarks.is_following


class TopicSource(Source):
    def __init__(
        self, connection: Connection, wanted: RangeSettings, format: FormatSettings
    ) -> None:
        super().__init__(format.naming)
        self.connection, self.wanted, self.format = connection, wanted, format
        self.topic: str = wanted.topic or ""
        self.title = _range_title(f"Topic {self.topic}", wanted)

    def _plain_series(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        from floc_stream.cli.input.topic import topic_batches

        cohorts = cohort_hash(config, self.naming)
        yield from topic_batches(self.connection, self.wanted, self.format, self.remarks, cohorts)

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        from floc_stream.cli.input.topic import reading

        format = self.format.for_rollups(rollups)
        stage = Rollups(rollups, format.naming)
        with reading(self.connection, self.wanted, format, self.remarks) as blocks:
            yield from self._roll_up(stage, blocks.next, blocks.are_trimmed)


class QuerySource(Source):
    def __init__(
        self, server: PrometheusSettings, wanted: RangeSettings, fields: FileSettings
    ) -> None:
        super().__init__(fields.naming)
        self.title = _range_title(", ".join(server.query), wanted)
        self._server, self._fields = server, fields
        self._start, self._end = wanted.of_query(fields.timezone)

    def _plain_series(self, config: PipelineConfig, is_by_time: bool) -> Batches:
        context = self._fields.context
        pages: Iterator[Observations] = map(
            LabelStates(self.naming, context.worded), self._read(None, context.fields)
        )
        pages = with_context_checked(pages, self._fields, Remarks())
        yield from ((None, rows) for rows in (_by_time(pages) if is_by_time else pages))

    def _rollups(self, rollups: Sequence[Rollup]) -> Iterator[Observations]:
        # A count or a sum depends on how many samples there are, so it needs them all (step 0).
        longest_step = min(0 if rollup.is_additive else rollup.every for rollup in rollups)
        read = _as_one_partition(_by_time(self._read(longest_step)))
        return self._roll_up(Rollups(rollups, self.naming), read)

    def _read(self, longest_step: int | None, fields: Sequence[str] = ()) -> Iterator[Observations]:
        from floc_stream.prometheus.history import Range, read_history

        wanted = Range(self._start, self._end, longest_step)
        with progress_bar("querying") as progress:
            yield from read_history(self._server, wanted, self._remark, progress, fields)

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
    for page in pages:
        yield from _in_batches(page, np.argsort(page.times, kind="stable"))


def _in_batches(whole: Observations, order: np.ndarray | None = None) -> Iterator[Observations]:
    for start in range(0, len(whole), _ROWS):
        rows = slice(start, start + _ROWS)
        yield whole[rows if order is None else order[rows]].without_unused_keys()


def _as_one_partition(batches: Iterator[Observations]) -> Read:
    blocks = map(without_stamps, batches)
    return lambda _: next(blocks, None)


def _range_title(subject: str, wanted: RangeSettings) -> str:
    parts = {"from": wanted.since, "until": wanted.until}
    return " ".join([subject, *(f"{word} {value}" for word, value in parts.items() if value)])
