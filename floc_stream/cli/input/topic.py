"""A range of a topic as observations for a command, with its progress on stderr."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from floc_stream.cli.input.scan_settings import RangeSettings
from floc_stream.cli.output.progress import progress_bar
from floc_stream.engine.gathering import gather
from floc_stream.engine.merge import Merge
from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.engine.routing import CohortHash
from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Decoder, decode_blocking
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.topic_range import TopicRange, open_range

Batch = tuple[int | None, Observations]
"""A partition and its observations. The partition is None if the partitions are merged."""


class _Block(NamedTuple):
    observations: Observations
    stamps: np.ndarray
    """Each observation's Kafka timestamp."""


class _Blocks:
    """Each partition's decoded blocks. The first ones are read at once, to see their keys."""

    def __init__(
        self, records: TopicRange, decoder: Decoder, progress: Callable[[int, int], None]
    ) -> None:
        self.partitions, self.are_trimmed = range(len(records.left)), records.are_trimmed
        self.readable = self.unreadable = self.null_keys = 0
        self.first_reason = ""
        self._records, self._decoder, self._progress = records, decoder, progress
        self._first = {partition: self._read(partition) for partition in self.partitions}

    def next(self, partition: int) -> _Block | None:
        return self._first.pop(partition, None) or self._read(partition)

    def _read(self, partition: int) -> _Block | None:
        while len(records := self._records.read(partition)):
            self._progress(self._records.done, self._records.size)
            decoded = decode_blocking(self._decoder, records)
            if decoded.rejected and not self.unreadable:
                first = min(decoded.rejected)
                location = f"partition {partition} offset {records.offsets[first.row]}"
                self.first_reason = f"at {location}: {first.reason}"
            self.unreadable += len(decoded.rejected)
            self.readable += len(records) - len(decoded.rejected)
            self.null_keys += records.keys.count(None)
            self.null_keys -= sum(records.keys[each.row] is None for each in decoded.rejected)
            if len(observations := decoded.observations):
                return _Block(observations, records.stamps_of(observations))
        return None


def topic_batches(
    connection: Connection,
    wanted: RangeSettings,
    format: FormatSettings,
    remarks: list[str],
    cohort_hash: CohortHash | None,
) -> Generator[Batch, None, None]:
    """Yields the range partition by partition, or merged by time if series or cohorts span them.

    Warnings for the user are added to `remarks`.
    """
    with reading(connection, wanted, format, remarks) as blocks:
        repartitions = wanted.repartition or cohort_hash is not None
        can_spread = len(blocks.partitions) > 1 and not repartitions
        if repartitions or (can_spread and blocks.null_keys):
            merge = Merge(round(wanted.reorder_window * 1000), cohort_hash=cohort_hash)
            # A finite range waits for nothing, so no timestamp counts as being in the future.
            for merged in gather(merge, blocks.next, blocks.are_trimmed, now=LATEST_TIME // 1000):
                yield None, merged
            advice = "so the partitions were merged by time: give run --repartition"
        else:
            for partition in blocks.partitions:
                while block := blocks.next(partition):
                    yield partition, block.observations
            advice = "so a series may be split over partitions: --repartition gathers it"
        if can_spread and blocks.null_keys:
            remarks.append(f"some records have no key, {advice}")


@contextmanager
def reading(
    connection: Connection, wanted: RangeSettings, format: FormatSettings, remarks: list[str]
) -> Iterator[_Blocks]:
    """Opens the range. Afterwards it reports unreadable records, and fails if all were."""
    assert wanted.topic
    decoder = build_decoder(format)
    since, until = (time and -(-time // 1000) for time in wanted.bounds(format.timezone))
    with (
        open_range(connection, wanted.topic, since, until) as records,
        progress_bar("reading") as progress,
    ):
        yield (blocks := _Blocks(records, decoder, progress))
    if blocks.unreadable and not blocks.readable:
        raise InputError(
            f"no record of topic {wanted.topic} can be read; {blocks.first_reason}"
            " (the inspect command finds the format and the fields)"
        )
    if count := blocks.unreadable:
        noun = "record," if count == 1 else "records, the first"
        remarks.append(f"skipped {count:,} unreadable {noun} {blocks.first_reason}")
