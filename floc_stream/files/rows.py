"""Rows of a file once they are read, and the order in which the engine should see them."""

import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from tempfile import TemporaryFile
from typing import Protocol

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.files.remarks import Remarks
from floc_stream.files.source import Progress
from floc_stream.formats.rows import Reading

_SECOND = 10**6
_ENOUGH_STEPS = 1000  # Steps in time from which a file's direction is judged.


@dataclass(frozen=True)
class Rows:
    """A batch of rows, each with a key, a time, and one or more values."""

    series: list[bytes]
    """The series' names. That of key k and value column c is at k * (value columns) + c."""
    keys: np.ndarray
    """Each row's key, counted from 0."""
    times: np.ndarray
    values: np.ndarray
    """One column for each value column."""
    is_sparse: bool = False
    """If set, an empty cell means that the key has no such series, and is no missing value. A row
    with no value at all counts as one missing value in its first column.
    """

    @staticmethod
    def of(readings: Sequence[Reading]) -> "Rows":
        key_indices: dict[bytes, int] = {}
        keys = [key_indices.setdefault(reading.key, len(key_indices)) for reading in readings]
        times = np.array([reading.time or 0 for reading in readings], np.int64)
        values = np.array([reading.value for reading in readings], np.float64).reshape(-1, 1)
        return Rows(list(key_indices), np.array(keys, np.int64), times, values)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice | np.ndarray) -> "Rows":
        return replace(self, keys=self.keys[rows], times=self.times[rows], values=self.values[rows])

    @property
    def key_names(self) -> list[bytes]:
        return self.series[:: self.values.shape[1]]

    def observations(self) -> Observations:
        """One observation for each cell, row by row, and within a row column by column."""
        width = self.values.shape[1]
        if width == 1:
            return Observations(self.series, self.keys, self.times, self.values.ravel())
        series = (self.keys[:, None] * width + np.arange(width)).ravel()
        whole = Observations(self.series, series, np.repeat(self.times, width), self.values.ravel())
        if not self.is_sparse:
            return whole
        exists = ~np.isnan(self.values)
        exists[:, 0] |= ~exists.any(axis=1)
        return whole[exists.ravel()].without_unused_keys()

    def without_unused_keys(self) -> "Rows":
        width = self.values.shape[1]
        used, keys = np.unique(self.keys, return_inverse=True)
        series = [name for n in used.tolist() for name in self.series[n * width : (n + 1) * width]]
        return replace(self, series=series, keys=keys)


class RowFile(Protocol):
    """What every kind of file offers."""

    has_times: bool

    def rows(self) -> Iterator[Rows]: ...


def one_second_apart(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Give times to the rows of a file that has none, series by series."""
    seen: Counter[bytes] = Counter()
    for rows in batches:
        names = rows.key_names
        sizes = np.bincount(rows.keys, minlength=len(names))
        ranks = np.empty_like(rows.keys)
        ranks[np.argsort(rows.keys, kind="stable")] = np.arange(len(rows))
        earlier = np.array([seen[name] for name in names])
        seen.update(dict(zip(names, sizes.tolist(), strict=True)))
        counts = ranks + (earlier - (np.cumsum(sizes) - sizes))[rows.keys]
        yield replace(rows, times=counts * _SECOND)


def oldest_first(batches: Iterator[Rows], remarks: Remarks, progress: Progress) -> Iterator[Rows]:
    """Reverses a file whose series mostly step back in time.

    Batches are spooled to disk until the direction is known, and all of them if it is backward.
    """
    direction = _Direction()
    enough = 1 if remarks.is_following else _ENOUGH_STEPS
    with TemporaryFile() as spool:
        offsets, unspooled = [], []
        for rows in batches:
            if direction.steps < enough:
                direction.watch(rows)
            if direction.steps >= enough and not direction.is_backward:
                unspooled.append(rows)
                break
            offsets.append(spool.tell())
            pickle.dump(rows, spool, pickle.HIGHEST_PROTOCOL)
        step = -1 if direction.is_backward else 1
        if direction.is_backward:
            remarks.notes.append("the newest rows come first, so they were read from the end")
        for done, offset in enumerate(offsets[::step]):
            if direction.is_backward:
                progress(done, len(offsets))
            spool.seek(offset)
            yield pickle.load(spool)[::step]
    yield from chain(unspooled, batches)


class _Direction:
    """Counts the steps in time between consecutive rows of a series."""

    def __init__(self) -> None:
        self.steps = self._back = 0
        self._latest: dict[bytes, int] = {}

    @property
    def is_backward(self) -> bool:
        return self._back > 2 / 3 * self.steps

    def watch(self, rows: Rows) -> None:
        order = np.argsort(rows.keys, kind="stable")
        keys, times, names = rows.keys[order], rows.times[order], rows.key_names
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        steps = np.diff(times, prepend=0)
        lasts = times[np.append(firsts[1:], len(keys)) - 1].tolist()
        for first, key, last in zip(firsts.tolist(), keys[firsts].tolist(), lasts, strict=True):
            steps[first] = times[first] - self._latest.get(names[key], times[first])
            self._latest[names[key]] = last
        self.steps += int(np.count_nonzero(steps))
        self._back += int(np.count_nonzero(steps < 0))
