"""A file's rows as observations, in the order in which the engine should see them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from tempfile import TemporaryFile
from typing import Protocol, TypeVar

import numpy as np

from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.source import Progress, Spool
from floc_stream.formats.rows import Reading, bounded

Item = TypeVar("Item")

MOST_KEYS = 2_000_000
"""How many keys' Series are kept, since the keys of an open pipe may come and go for ever."""
_SECOND = 10**6
_ENOUGH_STEPS = 1000  # Steps in time from which a file's direction is judged.


class RowFile(Protocol):
    """What every kind of file offers."""

    has_times: bool

    def rows(self) -> Iterator[Observations]:
        """Batches in the file's order. Each lists a series' name only once."""


def observations_of(readings: Sequence[Reading]) -> Observations:
    numbers: dict[bytes, int] = {}
    series = [numbers.setdefault(reading.key, len(numbers)) for reading in readings]
    times = np.array([reading.time or 0 for reading in readings], np.int64)
    values = np.array([reading.value for reading in readings], np.float64)
    return Observations(list(numbers), np.array(series, np.int64), times, values)


def read_each(
    batch: Iterable[tuple[str, Item | InputError]],
    read: Callable[[Item], Iterable[Reading]],
    remarks: Remarks,
) -> list[Reading]:
    """The readings of items that each come with their location. A bad item is only counted."""
    readings = []
    for location, item in batch:
        try:
            if isinstance(item, InputError):
                raise item
            readings += bounded(read(item))
        except InputError as error:
            remarks.rows.add(1, f"{location}: {error}")
    return readings


def labelling(naming: Naming) -> Callable[[Observations], Observations]:
    """Makes each key a Series, so that files which spell their labels differently can be joined."""
    series_of = lru_cache(MOST_KEYS)(naming.own)
    return lambda batch: replace(batch, keys=list(map(series_of, batch.keys)))


def one_second_apart(batches: Iterator[Observations]) -> Iterator[Observations]:
    """Give times to the rows of a file that has none, series by series."""
    seen: Counter[bytes] = Counter()
    for batch in batches:
        sizes = np.bincount(batch.series, minlength=len(batch.keys))
        ranks = np.empty_like(batch.series)
        ranks[_order_by_series(batch)] = np.arange(len(batch))
        earlier = np.array([seen[name] for name in batch.keys])
        seen.update(dict(zip(batch.keys, sizes.tolist(), strict=True)))
        counts = ranks + (earlier - (np.cumsum(sizes) - sizes))[batch.series]
        yield replace(batch, times=counts * _SECOND)


def oldest_first(
    batches: Iterator[Observations], remarks: Remarks, progress: Progress
) -> Iterator[Observations]:
    """Reverses a file whose series mostly step back in time.

    Batches are spooled to disk until the direction is known, and all of them if it is backward.
    """
    direction = _Direction()
    enough = 1 if remarks.is_following else _ENOUGH_STEPS
    with TemporaryFile() as file:
        spool, offsets, unspooled = Spool[Observations](file), [], []
        for batch in batches:
            if direction.steps < enough:
                direction.watch(batch)
            if direction.steps >= enough and not direction.is_backward:
                unspooled.append(batch)
                break
            offsets.append(spool.put(batch))
        step = -1 if direction.is_backward else 1
        if direction.is_backward:
            remarks.notes.append("the newest rows come first, so they were read from the end")
        for done, offset in enumerate(offsets[::step]):
            if direction.is_backward:
                progress(done, len(offsets))
            yield spool.get(offset)[::step]
    yield from chain(unspooled, batches)


class _Direction:
    """Counts the steps in time between consecutive observations of a series."""

    def __init__(self) -> None:
        self.steps = self._back = 0
        self._latest: dict[bytes, int] = {}

    @property
    def is_backward(self) -> bool:
        return self._back > 2 / 3 * self.steps

    def watch(self, batch: Observations) -> None:
        order = _order_by_series(batch)
        series, times = batch.series[order], batch.times[order]
        firsts = np.flatnonzero(np.diff(series, prepend=-1))
        steps = np.diff(times, prepend=0)
        lasts = times[np.append(firsts[1:], len(series)) - 1].tolist()
        for first, key, last in zip(firsts.tolist(), series[firsts].tolist(), lasts, strict=True):
            steps[first] = times[first] - self._latest.get(batch.keys[key], times[first])
            self._latest[batch.keys[key]] = last
        self.steps += int(np.count_nonzero(steps))
        self._back += int(np.count_nonzero(steps < 0))


def _order_by_series(batch: Observations) -> np.ndarray:
    # numpy sorts small integer types in linear time.
    return np.argsort(batch.series.astype(np.min_scalar_type(len(batch.keys))), kind="stable")
