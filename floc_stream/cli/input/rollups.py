"""Files or a range of a topic, rolled up into the series that scan watches."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from floc_stream.engine.gathering import Read, gather, without_stamps
from floc_stream.engine.interleave import joined
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks

_ROWS = 200_000


def rolled_up(
    stage: Rollups, read: Read, are_trimmed: list[bool], now: int | None = None
) -> Iterator[Observations]:
    """Runs the partitions that `read` gives through the stage, and yields the rollups' values.

    `are_trimmed` says of each partition whether Kafka has deleted records before its first.
    """

    def read_within_limits(partition: int) -> tuple[Observations, np.ndarray] | None:
        if problem := stage.crowded():
            raise InputError(problem)
        return read(partition)

    yield from gather(stage, read_within_limits, are_trimmed, now or round(time.time() * 1000))
    if unknown := stage.unknown_labels():
        raise InputError(f"no record has a label or a field called {', '.join(unknown)} (--by)")


def rolled_up_files(
    stage: Rollups, batches: Iterable[Observations], remarks: Remarks
) -> Iterator[Observations]:
    """Rolls up files' rows, sorted by time. An open pipe's rows are taken as they come."""
    batches = iter(batches)
    # `is_following` is known only once the first batch has been read.
    all_batches: Iterator[Observations] = chain(list(islice(batches, 1)), batches)
    if remarks.is_following:
        return rolled_up_in_order(stage, all_batches)
    whole = joined(all_batches)
    # A file may be dated in the future, as a simulation's is. Its present is then its own.
    middle = np.median(whole.times) / 1e6 if len(whole) else 0
    return rolled_up_in_order(stage, by_time(whole), round(max(time.time(), middle) * 1000))


def rolled_up_in_order(
    stage: Rollups, batches: Iterator[Observations], now: int | None = None
) -> Iterator[Observations]:
    blocks = map(without_stamps, batches)
    return rolled_up(stage, lambda _: next(blocks, None), [False], now)


def by_time(whole: Observations) -> Iterator[Observations]:
    order = np.argsort(whole.times, kind="stable")
    for start in range(0, len(whole), _ROWS):
        yield whole[order[start : start + _ROWS]].without_unused_keys()
