"""Columns of times. pyarrow converts a whole column where it can.

Other cells go, one by one, to the function that reads a Kafka record's time, so that a file and
a topic mean the same.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.dates import to_iso
from floc_stream.files.tables.partial_times import Rollover
from floc_stream.files.tables.time_parts import Joiner
from floc_stream.files.tables.zones import offset_of, zone_of_cell
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds, to_microseconds

_HOUR = 3600 * 10**6
_EXACT_FLOAT_EPOCH = 1e13  # Above it, a whole number read as a float could lose a microsecond.
_SPREADSHEET_EPOCH = 25569  # The day number of 1970-01-01.
_TIMESTAMPS = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in ("UTC", None)]
_TYPES = (pa.int64(), pa.float64(), *_TIMESTAMPS)


@dataclass
class TimeColumns:
    columns: tuple[int, ...]
    joined: Joiner
    zone: tzinfo | int
    """The zone of all local times, or the index of the column that gives each row's."""
    settings: FileSettings
    date_order: Callable[[], str]
    is_rewritten: bool = False
    """Whether `joined` does more than to return one column as it is."""
    to_iso: Callable[[pa.Array], pa.Array] | None = None
    """Reads the joined times by a pattern."""
    rollover: Rollover | None = None

    def __post_init__(self) -> None:
        self.indices = (*self.columns, self.zone) if isinstance(self.zone, int) else self.columns
        self.needs_text = len(self.indices) > 1 or self.is_rewritten
        self.has_own_zone = str(self.zone) != self.settings.timezone
        self._reader = cache(partial(TimeReader, self.settings, date_order=self.date_order))

    def from_start(self) -> "TimeColumns":
        """A copy for another pass over the file. Take it before the rows are read."""
        return replace(self, rollover=self.rollover and replace(self.rollover))

    def advance(self) -> None:
        """Says that the next table will be the one after the last."""
        if self.rollover:
            self.rollover.advance()

    def __call__(self, table: Table) -> np.ndarray:
        """Microseconds since the epoch; NO_TIME where a row's is unreadable."""
        cells = self.joined(table)
        if self.to_iso:
            cells = self.to_iso(cells)
        elif self.rollover:
            offsets = cache(partial(offset_of, ZoneInfo(self.settings.timezone)))
            cells = to_iso(cells, self.date_order, offsets)
        if self.rollover:
            cells = self.rollover(cells)
        if not isinstance(self.zone, int):
            return self._reader(self.zone)(cells)
        zones, times = table[self.zone].dictionary_encode(), np.full(len(cells), NO_TIME)
        for number, text in enumerate(zones.dictionary.to_pylist()):
            if zone := zone_of_cell(text, ZoneInfo(self.settings.timezone)):
                rows = np.flatnonzero(zones.indices.to_numpy() == number)
                times[rows] = self._reader(zone)(cells.take(rows))
        return times


def typed(cells: pa.Array) -> pa.Array:
    """Text as numbers or timestamps, if all of it is of one such type; else as it is."""
    for kind in _TYPES:
        try:
            cells[:1].cast(kind)  # A cast that fails on every cell is slow.
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return cells


class TimeReader:
    def __init__(self, settings: FileSettings, zone: tzinfo, date_order: Callable[[], str]) -> None:
        """`zone` is that of the times that state none themselves."""
        self._zone, self._users_zone = zone, ZoneInfo(settings.timezone)
        self._unit = settings.time_unit
        self._counts_days = settings.spreadsheet_dates
        self._date_order = date_order

    def __call__(self, cells: pa.Array) -> np.ndarray:
        """Microseconds since the epoch; NO_TIME where a cell is unreadable."""
        if cells.type != pa.string():
            return self._at_once(cells)
        times = self._at_once(typed(cells))
        if len(rest := np.flatnonzero(times == NO_TIME)):
            times[rest] = self._free_form(cells.take(rest))
        return times

    def _free_form(self, cells: pa.Array) -> np.ndarray:
        """Reads the cells that pyarrow could not, such as 01/02/2026 3:04 PM."""
        iso = to_iso(cells, self._date_order, cache(partial(offset_of, self._users_zone)))
        times = self._at_once(typed(iso))
        rest = np.flatnonzero(times == NO_TIME)
        texts = pc.coalesce(iso, cells).take(rest).to_pylist()
        times[rest] = list(map(cache(self._one), texts))
        return times

    def _one(self, text: str) -> int:
        if text.replace(",", "", 1).isdigit():
            text = text.replace(",", ".")
        try:
            if "T24:00:00.000000" in text:  # Some loggers write the end of a day as 24:00.
                return to_microseconds(text.replace("T24", "T23"), self._zone) + _HOUR
            if self._counts_days:
                return int(self._at_once(pa.array([float(text)]))[0])
            return to_microseconds(text, self._zone, unit=self._unit)
        except (InputError, ValueError):
            return NO_TIME

    def _at_once(self, cells: pa.Array) -> np.ndarray:
        """Converts a column of numbers or timestamps in one step. Text gives NO_TIME throughout."""
        if cells.type == pa.string():
            return np.full(len(cells), NO_TIME)
        if cells.null_count:
            times = np.full(len(cells), NO_TIME)
            times[np.asarray(cells.is_valid())] = self._at_once(cells.drop_null())
            return times
        if pa.types.is_timestamp(cells.type):
            ticks = cells.cast(pa.int64()).to_numpy()
            times = _in_range((ticks + 500) // 1000 if cells.type.unit == "ns" else ticks)
            return times if cells.type.tz else self._from_local(times)
        numbers = cells.to_numpy()
        if self._counts_days:
            # Exports round a day's fraction, so the nearest second is what was meant.
            seconds = np.rint((numbers - _SPREADSHEET_EPOCH) * 86400.0)
            return self._from_local(epochs_to_microseconds(seconds, unit="s"))
        times = epochs_to_microseconds(numbers, unit=self._unit)
        if numbers.dtype.kind == "f" and self._unit != "s":
            return np.where(np.abs(numbers) < _EXACT_FLOAT_EPOCH, times, NO_TIME)
        return times

    def _from_local(self, local: np.ndarray) -> np.ndarray:
        """Converts local times to UTC.

        The offset is looked up for each distinct hour, and for each row only in an hour in which it
        changes.
        """
        if str(self._zone) == "UTC":
            return local
        hours, hour_indices = np.unique(local // _HOUR, return_inverse=True)
        starts = [self._offset(hour * _HOUR) for hour in hours.tolist()]
        ends = [self._offset((hour + 1) * _HOUR - 1) for hour in hours.tolist()]
        offsets = np.array(starts, np.int64)[hour_indices]
        changing = np.flatnonzero(np.not_equal(starts, ends)[hour_indices])
        offsets[changing] = [self._offset(time) for time in local[changing].tolist()]
        return _in_range(local - offsets)

    def _offset(self, local: int) -> int:
        if local < EARLIEST_TIME:
            return 0
        offset = self._zone.utcoffset(datetime(1970, 1, 1) + timedelta(microseconds=local))
        return (offset or timedelta()) // timedelta(microseconds=1)


def _in_range(times: np.ndarray) -> np.ndarray:
    return np.where((times >= EARLIEST_TIME) & (times <= LATEST_TIME), times, NO_TIME)
