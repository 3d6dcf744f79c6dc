"""A bounded sample of an input, which spans all of its time.

Time is cut into windows of a few records, and the same windows are kept of every series, so that
series can be compared. Whenever the sample is full, half of its windows go.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import repeat
from threading import Lock

import numpy as np

from floc_stream.engine.context.words import LEAST_WORD, value_of
from floc_stream.engine.observations import Observations
from floc_stream.formats.values import MISSING_WORDS

log = logging.getLogger(__name__)

STEPS = 3
"""A window's length, in the usual time between records."""
MOST_SPARE_FIELDS = 12

_MOST_SERIES, _MOST_OBSERVATIONS = 2000, 750_000
_MOST_PARSED = 30_000  # Records whose words took a second, slow reading.
_CHUNK, _ENOUGH_GAPS = 1 << 18, 100_000
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Its multiples spread evenly, and follow no daily cycle.


@contextmanager
def never_failing() -> Iterator[None]:
    """A fault in mere advice must not cost a scan its results."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception:
        log.debug("the advice on context failed", exc_info=True)


class Sample:
    """It may be filled from two threads, since a file is read ahead."""

    def __init__(self) -> None:
        self.ids: dict[tuple[bytes, str], int] = {}
        """Each series' number, by its key and "", or by a spare field and a key of its record."""
        self.words: dict[float, str] = {}
        self.has_gaps = np.zeros(_MOST_SERIES, bool)
        """Whether a series was thinned. One that is reported seldom is kept whole."""
        self.share = 1.0
        """The share of the windows that are kept."""
        self._parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self._sorted: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._counts = np.zeros(_MOST_SERIES, np.int64)
        self._step = self._size = self._parsed = 0
        self._lock = Lock()
        self.value_of = lru_cache(1 << 12)(self._value_of)

    def add(self, observations: Observations, field: str = "") -> None:
        """With `field`, the values are those of that spare field, in the records of these keys."""
        with self._lock, never_failing():
            ids = self._ids_of(observations.keys, field)
            for start in range(0, len(observations), _CHUNK):
                chunk = observations[start : start + _CHUNK]
                series = ids[chunk.series]
                self._counts += np.bincount(series + 1, minlength=_MOST_SERIES + 1)[1:]
                self._keep(series, chunk.times, chunk.values)
                while self._size > _MOST_OBSERVATIONS:
                    self._halve()

    def rows_to_parse(self, observations: Observations) -> np.ndarray:
        """Given one observation for each record, those whose spare fields are worth reading."""
        with self._lock:
            series = self._ids_of(observations.keys, "")[observations.series]
            rows = np.flatnonzero((series >= 0) & self._is_chosen(observations.times))
            while self._parsed + len(rows) > _MOST_PARSED:
                self._step = self.step or _usual_gap(series[rows], observations.times[rows])
                self._halve()
                rows = rows[self._is_chosen(observations.times[rows])]
            self._parsed += len(rows)
            return rows

    def _value_of(self, text: str) -> float:
        """The reading for a word or a number. The word is remembered, to be printed in full."""
        value = math.nan if text.strip().lower() in MISSING_WORDS else value_of(text)
        if value >= LEAST_WORD and len(self.words) < _MOST_PARSED:
            self.words.setdefault(value, text.strip())
        return value

    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series' numbers, times and values, sorted by series and then by time."""
        if self._sorted is None:
            series, times, values = map(np.concatenate, zip(*self._parts, strict=True))
            order = np.lexsort((times, series.astype(np.int16)))  # Small integers sort faster.
            self._sorted = series[order], times[order], values[order]
        return self._sorted

    @property
    def step(self) -> int:
        """The usual microseconds between a series' records; 0 if no series has two times."""
        if not self._step:
            series, times, _ = map(np.concatenate, zip(*self._parts, strict=True))
            self._step = _usual_gap(series[-_ENOUGH_GAPS:], times[-_ENOUGH_GAPS:])
        return self._step

    def _ids_of(self, keys: list[bytes], field: str) -> np.ndarray:
        """-1 for the series that came too late to have room."""
        if len(self.ids) < _MOST_SERIES:
            for key in keys:
                if len(self.ids) < _MOST_SERIES:
                    self.ids.setdefault((key, field), len(self.ids))
        return np.fromiter(map(self.ids.get, zip(keys, repeat(field)), repeat(-1)), np.int64)

    def _is_chosen(self, times: np.ndarray) -> np.ndarray:
        if self.share == 1:
            return np.ones(len(times), bool)
        return is_among(times // (STEPS * max(self._step, 1)), self.share)

    def _keep(self, series: np.ndarray, times: np.ndarray, values: np.ndarray) -> None:
        is_kept = self._is_chosen(times)
        if self.share < 1:
            self.has_gaps |= self._counts > self._counts.max() * min(self.share, 1 / 8)
            is_kept |= ~self.has_gaps[series]
        rows = np.flatnonzero(is_kept & (series >= 0))
        rows = rows[np.isfinite(values[rows])]
        self._parts.append((series[rows], times[rows], values[rows]))
        self._size, self._sorted = self._size + len(rows), None

    def _halve(self) -> None:
        self._step = self.step or 1
        self.share, self._parsed = self.share / 2, self._parsed // 2
        parts, self._parts, self._size = self._parts, [], 0
        self._keep(*map(np.concatenate, zip(*parts, strict=True)))


def _usual_gap(series: np.ndarray, times: np.ndarray) -> int:
    order = np.lexsort((times, series))
    gaps = np.diff(times[order])[np.diff(series[order]) == 0]
    return int(np.median(gaps[gaps > 0])) if gaps.any() else 0


def is_among(windows: np.ndarray, share: float) -> np.ndarray:
    """Which of these numbered windows belong to an evenly spread share, below 1, of all."""
    return windows.view(np.uint64) * _GOLDEN < np.uint64(share * 2**64)
