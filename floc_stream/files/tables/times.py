"""Columns of times. pyarrow converts a whole column where it can.

Other cells go, one by one, to the function that reads a Kafka record's time, so that a file and
a topic mean the same.
"""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, tzinfo
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.cells import Table, WholeFile
from floc_stream.files.tables.dates import settle_order, to_iso
from floc_stream.files.tables.numeric_times import Spelling
from floc_stream.files.tables.zones import offset_of, zone_of_cell
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds, to_microseconds

_HOUR = 3600 * 10**6
_EXACT_FLOAT_EPOCH = 1e13  # Above it, a whole number read as a float could lose a microsecond.
_SPREADSHEET_EPOCH = 25569  # The day number of 1970-01-01.
_TIMESTAMPS = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in ("UTC", None)]
_TYPES = (pa.int64(), pa.float64(), *_TIMESTAMPS)


class TimeColumns:
    def __init__(
        self,
        indices: tuple[int, ...],
        spellings: Mapping[int, Spelling],
        are_parts: bool,
        zone: tzinfo | int,
        settings: FileSettings,
        whole_file: WholeFile,
    ) -> None:
        """`indices` holds no column, or one, or a date's and a time of day's.

        With `are_parts`, it holds the columns of a year, a month and so on. `zone` is the zone of
        all local times, or the index of the column that gives each row's.
        """
        self._without_zone, self._zone = indices, zone
        self.indices = (*indices, zone) if isinstance(zone, int) else indices
        self._spellings, self._are_parts = spellings, are_parts
        self._settings, self._whole_file = settings, whole_file
        self._reader = cache(partial(TimeReader, settings, date_order=cache(self._settle_order)))
        self.needs_text = len(self.indices) > 1 or any(column in spellings for column in indices)
        self.has_own_zone = str(zone) != settings.timezone

    def __call__(self, table: Table) -> np.ndarray:
        """Microseconds since the epoch; NO_TIME where a row's is unreadable."""
        cells = self.joined(table)
        if not isinstance(self._zone, int):
            return self._reader(self._zone)(cells)
        zones, times = table[self._zone].dictionary_encode(), np.full(len(cells), NO_TIME)
        for number, text in enumerate(zones.dictionary.to_pylist()):
            if zone := zone_of_cell(text, ZoneInfo(self._settings.timezone)):
                rows = np.flatnonzero(zones.indices.to_numpy() == number)
                times[rows] = self._reader(zone)(cells.take(rows))
        return times

    def joined(self, table: Table) -> pa.Array:
        """The time columns as one, with dates and clocks that are numbers rewritten as text."""
        if self._are_parts:
            return _from_parts([table[column] for column in self._without_zone])
        first, *clock = (
            self._spellings[column].rewrite(table[column])
            if column in self._spellings
            else table[column]
            for column in self._without_zone
        )
        if not clock:
            return first
        day = pc.replace_substring_regex(first, r"[ T]0?0:00(:00(\.0+)?)?$", "")
        return pc.binary_join_element_wise(day, *clock, " ")

    def _settle_order(self) -> str:
        tables = self._whole_file(self._without_zone)
        return self._settings.date_order or settle_order(map(self.joined, tables))


def _from_parts(parts: list[pa.Array]) -> pa.Array:
    padded: list[pa.Array | str] = [pc.utf8_lpad(part, 2, "0") for part in parts]
    padded += ["", "01", "01", "00", "00", "00"][len(parts) :]
    year, month, day, *clock = padded
    join = pc.binary_join_element_wise
    return join(join(year, month, day, "-"), join(*clock, ":"), " ")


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
