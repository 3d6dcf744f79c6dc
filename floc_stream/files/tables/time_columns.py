"""The column or columns that give each row its time."""

from collections.abc import Mapping
from datetime import tzinfo
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.cells import Table, WholeFile
from floc_stream.files.tables.dates import settle_order
from floc_stream.files.tables.numeric_times import Spelling
from floc_stream.files.tables.times import TimeReader
from floc_stream.files.tables.zones import zone_of_cell
from floc_stream.formats.times import NO_TIME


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
