"""Where scan's series come from: files or a topic, as they are or rolled up."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice

from floc_stream.cli.input.rollups import rolled_up_files
from floc_stream.cli.input.scan_settings import RangeSettings
from floc_stream.engine.engine import Counts
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.stage import Stage
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.labels import topic_labeller, with_pattern
from floc_stream.formats.rollup_names import RollupNames, member_fields
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection

Batches = Generator[tuple[int | None, Observations], None, None]
"""Observations after their partition, which is None for files and for merged partitions."""

_ROWS = 200_000


@dataclass
class Source:
    """The files, or the topic if there are none. Each method reads it from its start."""

    files: tuple[str, ...]
    fields: FileSettings
    wanted: RangeSettings
    format: FormatSettings
    connection: Connection
    remarks: list[str] = field(default_factory=list)
    """What the user should know."""
    rollup_counts: Counts = field(default_factory=Counts)
    _plain: Remarks = field(default_factory=Remarks)

    def labels_of(self, name: str) -> dict[str, str]:
        """Of a plain series."""
        if not self.files:
            return topic_labeller(self.format)(name)
        return with_pattern(self._plain.labeller, self.fields.label_pattern)(name)

    def plain_series(self, is_by_time: bool) -> Batches:
        """With `is_by_time`, the series take turns however a file groups its rows."""
        if not self.files:
            from floc_stream.cli.input.topic import topic_batches

            yield from topic_batches(self.connection, self.wanted, self.format, self.remarks)
            return
        with closing(self._read_files(self.fields, self._plain)) as batches:
            every: Iterator[Observations] = chain(list(islice(batches, 1)), batches)
            if is_by_time and not self._plain.is_following:
                whole = interleaved(every)
                starts = range(0, len(whole), _ROWS)
                every = (whole[start : start + _ROWS].without_unused_keys() for start in starts)
            yield from ((None, observations) for observations in every)

    def rollups(self, rollups: tuple[Rollup, ...]) -> Generator[Observations, None, None]:
        members, found = (
            member_fields(rollups, self.fields if self.files else self.format),
            Remarks(),
        )
        of_files = with_pattern(lambda name: found.labeller(name), self.fields.label_pattern)
        names = RollupNames(members, of_files if self.files else topic_labeller(self.format))
        stage = Stage(rollups, names)
        stage.counts = self.rollup_counts
        if self.files:
            with closing(self._read_files(self.fields.for_members(members), found)) as batches:
                yield from rolled_up_files(stage, batches, found)
        else:
            from floc_stream.cli.input.topic import topic_rollups

            format = self.format.for_members(members)
            yield from topic_rollups(stage, self.connection, self.wanted, format, self.remarks)
        self.remarks += stage.unmatched()

    def _read_files(
        self, fields: FileSettings, found: Remarks
    ) -> Generator[Observations, None, None]:
        from floc_stream.cli.input.file import file_input

        with file_input(self.files, fields, self.remarks.append, found) as batches:
            yield from batches
