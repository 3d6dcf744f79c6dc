"""Many series' histories in bounded memory: buckets of records, which double as data arrive."""

from dataclasses import dataclass
from typing import Self

import numpy as np

CELLS = 1 << 20
"""Buckets of all series together."""
MOST_BUCKETS = 1 << 14
MOST_SERIES = 2048

# How each field's values combine, and its value in an empty bucket. fmin and fmax pass over NaN.
_FIELDS = {
    "start": (np.fmin, np.nan),
    "end": (np.fmax, np.nan),
    "low": (np.fmin, np.nan),
    "high": (np.fmax, np.nan),
    "evidence": (np.fmax, np.nan),
    "total": (np.add, 0.0),
    "count": (np.add, 0.0),
    "expected": (np.add, 0.0),  # The sum of the baseline over the `predicted` records.
    "predicted": (np.add, 0.0),
    "warming": (np.add, 0.0),
}


@dataclass(frozen=True)
class Envelope:
    """One series. Bucket n sums up the `width` records from index n * width. Times are seconds."""

    width: int
    fields: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.fields["low"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]

    def ratio(self, top: str, bottom: str) -> np.ndarray:
        return self[top] / np.where(self[bottom] > 0, self[bottom], np.nan)

    def at_most(self, buckets: int) -> Self:
        factor = -(-len(self) // buckets)
        starts = np.arange(0, len(self), factor)
        fields = {name: _FIELDS[name][0].reduceat(self[name], starts) for name in _FIELDS}
        return type(self)(self.width * factor, fields)


class Envelopes:
    def __init__(self) -> None:
        self.records = np.zeros(MOST_SERIES, np.int64)
        self._shifts = np.zeros(MOST_SERIES, np.int64)  # A row's buckets hold 2**shift records.
        self._fields = {name: np.empty((0, MOST_BUCKETS)) for name in _FIELDS}

    @property
    def memory(self) -> int:
        return sum(field.nbytes for field in self._fields.values())

    def add(self, rows: np.ndarray, indices: np.ndarray, **columns: np.ndarray) -> None:
        """`rows` are the records' series, `indices` their places there; each field has a column."""
        self._make_room(int(rows.max()) + 1)
        np.maximum.at(self.records, rows, indices + 1)
        buckets = self._fields["low"].shape[1]
        self._coarsen_to(buckets)
        cells = rows * buckets + (indices >> self._shifts[rows])
        for name, field in self._fields.items():
            _FIELDS[name][0].at(field.reshape(-1), cells, np.asarray(columns[name], np.float64))

    def of(self, row: int) -> Envelope:
        width = 1 << int(self._shifts[row])
        used = -(-int(self.records[row]) // width)
        return Envelope(width, {name: field[row, :used] for name, field in self._fields.items()})

    def _make_room(self, series: int) -> None:
        held, buckets = self._fields["low"].shape
        if series <= held:
            return
        series = 1 << (series - 1).bit_length()
        fewer = min(buckets, CELLS // series)
        self._coarsen_to(fewer)
        for name, field in self._fields.items():
            self._fields[name] = np.full((series, fewer), _FIELDS[name][1])
            self._fields[name][:held] = field[:, :fewer]

    def _coarsen_to(self, buckets: int) -> None:
        while len(full := np.flatnonzero(self.records > buckets << self._shifts)):
            self._shifts[full] += 1
            for name, field in self._fields.items():
                (combine, empty), half = _FIELDS[name], field.shape[1] // 2
                field[full, :half] = combine(field[full, ::2], field[full, 1::2])
                field[full, half:] = empty
