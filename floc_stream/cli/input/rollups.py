"""Files or a range of a topic, rolled up into the series that scan watches."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from floc_stream.engine.interleave import joined
from floc_stream.engine.merge import LaneMark
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.lane import Lane
from floc_stream.engine.rollups.stage import Read, Stage, roll_up
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks

_ROWS = 200_000


def rolled_up(stage: Stage, read: Read, are_trimmed: list[bool]) -> Iterator[Observations]:
    """Runs the partitions that `read` gives through the stage, and yields the rollups' values.

    `are_trimmed` says of each partition whether Kafka has deleted records before its first.
    """

    def read_within_limits(partition: int) -> tuple[Observations, np.ndarray | None] | None:
        if problem := stage.crowded():
            raise InputError(problem)
        return read(partition)

    for partition, is_cut in enumerate(are_trimmed):
        stage.lanes.append(Lane(partition, LaneMark(resume=0, published=0)))
        stage.lanes[-1].is_cut = is_cut
    yield from roll_up(stage, read_within_limits, round(time.time() * 1e6))
    if unknown := stage.unknown_labels():
        raise InputError(f"no record has a label or a field called {', '.join(unknown)} (--by)")


def rolled_up_files(
    stage: Stage, batches: Iterable[Observations], remarks: Remarks
) -> Iterator[Observations]:
    """Rolls up files' rows, sorted by time. An open pipe's rows are taken as they come."""
    batches = iter(batches)
    # `is_following` is known only once the first batch has been read.
    all_batches: Iterator[Observations] = chain(list(islice(batches, 1)), batches)
    if not remarks.is_following:
        all_batches = by_time(joined(all_batches))
    yield from rolled_up_in_order(stage, all_batches)


def rolled_up_in_order(stage: Stage, batches: Iterator[Observations]) -> Iterator[Observations]:
    def read(_: int) -> tuple[Observations, None] | None:
        return None if (rows := next(batches, None)) is None else (rows, None)

    return rolled_up(stage, read, [False])


def by_time(whole: Observations) -> Iterator[Observations]:
    order = np.argsort(whole.times, kind="stable")
    for start in range(0, len(whole), _ROWS):
        yield whole[order[start : start + _ROWS]].without_unused_keys()
