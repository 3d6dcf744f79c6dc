"""Every record of a scan beside its forecast, kept on disk until the scan has ended.

Only then is it known which series matter most, and which are counters.
"""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile, gettempdir

import numpy as np

from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    DECIDING,
    NO_BASIS,
    WARMING_UP,
)
from floc_stream.errors import FlocError

ROW = np.dtype(
    [
        ("series", "u4"),
        ("time", "i8"),
        ("reading", "f8"),  # As the record gave it.
        ("value", "f8"),  # As it was watched: the reading, or a counter's rate.
        ("expected", "f8"),
        ("below", "f4"),  # How far the band reaches below and above `expected`.
        ("above", "f4"),
        ("flags", "u1"),
        *((name, "u1") for name in ("candidate", "verdict", "score")),  # As in a TRACE.
    ]
)
IS_RATE, IS_WARMING, IS_SKIPPED, IS_DOUBTFUL, IS_DECIDING = 1, 2, 4, 8, 16

GROUP_COLUMNS = ("group", "group_low", "group_high")
ROW_IN_CONTEXT = np.dtype(
    [
        *ROW.descr,
        ("basis", "u1"),  # As in a STEP_CONTEXT,
        ("reason", "u1"),
        *((name, "f4") for name in GROUP_COLUMNS),  # but these are measured from `value`.
    ]
)

_RUN_ROWS = 500_000  # Rows that are sorted by series and written at a time, as one run.
_GROUP_ROWS = 1_000_000  # Rows that are read back at a time, unless one series has more.
_MOST_FALLS = 0.02  # For each rise of a counter, while it was not recognised. They are its resets.


class Recording:
    def __init__(self, has_context: bool = False) -> None:
        self._dtype = ROW_IN_CONTEXT if has_context else ROW
        self._file = SpooledTemporaryFile(32 << 20)  # noqa: SIM115
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0
        self._runs: list[tuple[int, np.ndarray, np.ndarray]] = []
        """For each sorted run: its file offset, its series, and the row where each series ends."""

    def add(
        self, series: np.ndarray, steps: np.ndarray, trace: np.ndarray, contexts: np.ndarray
    ) -> None:
        """`series` has each step's series, as a number that counts from 0."""
        rows = np.empty(len(steps), self._dtype)
        rows["series"], rows["time"] = series, steps["time"]
        rows["reading"] = steps["value"]
        rows["value"], rows["expected"] = trace["value"], trace["expected"]
        with np.errstate(over="ignore", invalid="ignore"):
            rows["below"] = trace["expected"] - trace["low"]
            rows["above"] = trace["high"] - trace["expected"]
        rows["flags"] = (
            IS_RATE * trace["is_rate"]
            + IS_WARMING * (trace["phase"] == WARMING_UP)
            + IS_SKIPPED * (steps["clock"] >= CLOCK_PLANNED)
            + IS_DOUBTFUL * (steps["clock"] == CLOCK_DOUBTFUL)
            + IS_DECIDING * (trace["phase"] == DECIDING)
        )
        rows["candidate"], rows["verdict"] = trace["candidate"], trace["verdict"]
        rows["score"] = np.nan_to_num(trace["score"])
        if len(contexts):
            _add_contexts(rows, contexts)
        elif self._dtype is ROW_IN_CONTEXT:  # Rollups have no context.
            rows[["basis", "reason", *GROUP_COLUMNS]] = NO_BASIS, 0, np.nan, np.nan, np.nan
        self._waiting.append(rows)
        self._waiting_rows += len(rows)
        if self._waiting_rows >= _RUN_ROWS:
            self._write_run()

    def close(self) -> None:
        self._file.close()

    def lengths(self, series: int) -> np.ndarray:
        """The number of rows of each series. `series` is how many series there are."""
        self._write_run()
        lengths = np.zeros(series, np.int64)
        for _, run_series, ends in self._runs:
            lengths[run_series] += np.diff(ends, prepend=0)
        return lengths

    def groups(self, series: int) -> Iterator[np.ndarray]:
        """Yield the rows of several whole series at a time, sorted by series and then by arrival.

        All of a counter's values are rates, and all of any other series' are its readings.
        """
        totals, first = np.cumsum(self.lengths(series)), 0
        while first < series:
            before = totals[first - 1] if first else 0
            stop = max(int(np.searchsorted(totals, before + _GROUP_ROWS)), first + 1)
            if len(rows := self._read(first, stop)):
                _give_each_series_one_unit(rows)
                yield rows
            first = stop

    def _write_run(self) -> None:
        if not self._waiting_rows:
            return
        rows = _by_series(self._waiting)
        ends = series_ends(rows)
        self._runs.append((self._file.seek(0, 2), rows["series"][ends - 1], ends.astype(np.int32)))
        try:
            self._file.write(rows.view(np.uint8).data)
        except OSError as error:
            raise FlocError(
                f"cannot keep the readings in {gettempdir()}: {error.strerror}. Set TMPDIR"
            ) from None
        self._waiting, self._waiting_rows = [], 0

    def _read(self, first: int, stop: int) -> np.ndarray:
        parts, size = [np.empty(0, self._dtype)], self._dtype.itemsize
        for position, series, ends in self._runs:
            start, end = np.append(0, ends)[np.searchsorted(series, [first, stop])].tolist()
            self._file.seek(position + start * size)
            parts.append(np.frombuffer(self._file.read((end - start) * size), self._dtype))
        return _by_series(parts)


def series_ends(rows: np.ndarray) -> np.ndarray:
    """The row after each series' last."""
    return np.append(np.flatnonzero(np.diff(rows["series"])) + 1, len(rows))


def _by_series(parts: list[np.ndarray]) -> np.ndarray:
    # numpy copies plain bytes far faster than records with fields.
    dtype = parts[0].dtype
    raw = np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts])
    return raw[np.argsort(raw.view(dtype)["series"], kind="stable")].view(dtype)


def is_in_context(rows: np.ndarray) -> bool:
    return rows.dtype == ROW_IN_CONTEXT


def _add_contexts(rows: np.ndarray, contexts: np.ndarray) -> None:
    rows["basis"], rows["reason"] = contexts["basis"], contexts["reason"]
    with np.errstate(over="ignore", invalid="ignore"):
        for name in GROUP_COLUMNS:
            rows[name] = contexts[name] - rows["value"]
    # A counter in context reaches the detector as its rate, so its counts are not known here.
    is_rate = contexts["is_rate"] & (contexts["basis"] != NO_BASIS)
    rows["flags"][is_rate] |= IS_RATE
    rows["reading"][is_rate] = np.nan


def _give_each_series_one_unit(rows: np.ndarray) -> None:
    """Convert the rows that were watched in another unit than their series' own.

    A counter is watched as a gauge until it is recognised, and a gauge that climbs for long may be
    taken for a counter. Such rows lose their forecast, which was of the other unit.
    """
    was_rate = rows["flags"] & IS_RATE > 0
    if not was_rate.any():
        return
    ends = series_ends(rows)
    starts = np.append(0, ends[:-1])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        moves = np.diff(rows["reading"], prepend=np.nan)
        moves[starts] = np.nan
        rates = moves / (np.diff(rows["time"], prepend=0) / 1e6)
    rises, falls = (
        np.add.reduceat(each, starts, dtype=int) for each in (moves > 0, (moves < 0) & ~was_rate)
    )
    is_counter = np.repeat(was_rate[ends - 1] & (falls <= _MOST_FALLS * rises), ends - starts)

    rates[~((moves >= 0) & (rates >= 0) & (rates < np.inf))] = np.nan
    other = np.flatnonzero(is_counter != was_rate)
    rows["value"][other] = np.where(is_counter, rates, rows["reading"])[other]
    for name in ("expected", *(GROUP_COLUMNS if is_in_context(rows) else ())):
        rows[name][other] = np.nan
    rows["flags"][other] ^= IS_RATE
