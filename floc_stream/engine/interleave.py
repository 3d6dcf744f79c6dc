"""Putting observations that may be grouped by series into the order in which they happened."""

from collections.abc import Iterable

import numpy as np

from floc_stream.engine.event_time import believed_times
from floc_stream.engine.observations import Observations


def joined(batches: Iterable[Observations]) -> Observations:
    """Concatenate the batches in their order, with each key listed once."""
    numbers: dict[bytes, int] = {}
    columns = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for batch in batches:
        renumbered = np.array(
            [numbers.setdefault(key, len(numbers)) for key in batch.keys], np.int64
        )
        columns.append((renumbered[batch.series], batch.times, batch.values))
    series, times, values = map(np.concatenate, zip(*columns, strict=True))
    return Observations(list(numbers), series, times, values)


def interleaved(batches: Iterable[Observations]) -> Observations:
    """Sort the batches' rows by time.

    Each series keeps its own order, so the same records are late as without sorting.
    """
    whole = joined(batches)
    series, times = whole.series, whole.times
    if (np.diff(times) >= 0).all():
        return whole
    order = np.argsort(series, kind="stable")
    sort_times = np.empty_like(times)
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        sort_times[rows] = believed_times(times[rows])
    return whole[np.argsort(sort_times, kind="stable")]
