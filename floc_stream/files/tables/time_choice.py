"""Which columns hold the time, and how they spell it."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from itertools import takewhile
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.numeric_times import Spelling, clock_spelling, date_spelling
from floc_stream.files.tables.times import TimeColumns
from floc_stream.files.tables.zones import is_zone, zone_in_name
from floc_stream.formats.inference import field_names
from floc_stream.formats.inference.field_names import words
from floc_stream.formats.inference.fields import Fields, Kind
from floc_stream.formats.inference.roles import likeliest_time
from floc_stream.formats.settings import DEFAULT_TIME_FIELD
from floc_stream.formats.values import quoted

_DAY_NUMBER = re.compile(r"[345]\d{4}([.,]\d+)?")  # A spreadsheet's days from 1982 to 2064.
_CLEARLY_A_ZONE = re.compile(r"[:/]|UTC|GMT|[SD]T$(?<!WEST)|^CET")
_STATES_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[A-Z]{3,4}|[+-]\d\d(:?\d\d)?)$")


def choose_time(
    fields: Fields,
    given: Sequence[int],
    settings: FileSettings,
    whole_file: WholeFile,
    notes: list[str],
) -> TimeColumns:
    """Chooses the time columns, unless they are `given`, and takes them from `fields`.

    Guesses that the user should know of are added to `notes`.
    """
    has_unit = bool(settings.time_unit or settings.spreadsheet_dates)
    spellings = _spellings(fields, given, has_unit)
    # Years are the last resort: decimal ones have been rounded, and whole ones are coarse.
    years = [column for column, spelling in spellings.items() if spelling.name.endswith("years")]
    indices = given or likeliest_time(
        fields, [c for c in years if c not in fields.called(DEFAULT_TIME_FIELD)]
    )
    parts = [] if indices else _parts(fields)
    indices = parts or _date_and_clock(fields, indices or _finest(fields, years), spellings)
    fields.take(indices)
    if len(indices) == 1 and not has_unit:
        _check_not_day_numbers(fields.sample[indices[0]])
    notes += [
        f"read {quoted(fields.names[column])} as {spellings[column].name}"
        + "; --time-unit reads it as epoch times" * (len(indices) == 1)
        for column in indices
        if column in spellings and not parts
    ]
    may_be_local = (
        parts or settings.spreadsheet_dates or any(fields.kinds[c] is Kind.DATE for c in indices)
    )
    zone = _zone(fields, indices if may_be_local else (), settings, notes)
    return TimeColumns(tuple(indices), spellings, bool(parts), zone, settings, whole_file)


def _zone(
    fields: Fields, time: Sequence[int], settings: FileSettings, notes: list[str]
) -> tzinfo | int:
    """The zone of local times, or the index of the column that holds each row's zone.

    A zone in a time column's name comes first, then a column of zones, and then the user's
    --timezone.
    """
    user_zone = ZoneInfo(settings.timezone)
    if not time or any(_STATES_ZONE.search(cell) for cell in fields.sample[time[-1]][-3:]):
        return user_zone
    for name in (fields.names[column] for column in time):
        if zone := zone_in_name(name, user_zone, "timezone" in settings.model_fields_set):
            if str(zone) != settings.timezone:
                notes.append(f"read the times in {zone}, as {quoted(name)} says")
            return zone
    for column in fields.called(field_names.ZONE_NAME):
        cells = list(filter(None, fields.sample[column]))
        if 2 * sum(map(is_zone, cells)) > len(cells):
            return fields.take([column])[0]
    for column in fields.called("zone|offset"):  # These more often name a place, or a reading.
        cells = list(filter(None, fields.sample[column]))
        if cells and all(is_zone(cell) and _CLEARLY_A_ZONE.search(cell) for cell in cells):
            return fields.take([column])[0]
    return user_zone


def _spellings(fields: Fields, given: Sequence[int], has_unit: bool) -> dict[int, Spelling]:
    """Finds the dates and clocks among the numbers, and corrects their columns' field_names."""
    names = fields.free | {column: words(fields.names[column]) for column in given}
    found = {}
    for column, name in {} if has_unit else names.items():
        name = f"{name} time" if column in given else name
        is_other = field_names.KEY_NAME.fullmatch(name) or field_names.VALUE_NAME.fullmatch(name)
        if not is_other and (spelling := date_spelling(name, fields.sample[column])):
            found[column], fields.kinds[column] = spelling, Kind.DATE
    days = [c for c in names if fields.kinds[c] is Kind.DATE and not _has_clock(fields, c, found)]
    for column, name in names.items():
        is_beside_days = column not in found and set(days) - {column}
        if is_beside_days and (spelling := clock_spelling(name, fields.sample[column])):
            found[column], fields.kinds[column] = spelling, Kind.CLOCK
    return found


def _parts(fields: Fields) -> list[int]:
    """Columns named year, month, and perhaps day, hour, minute and second."""
    found = [each[0] for each in takewhile(bool, map(fields.called, field_names.DATE_PARTS))]
    return found if len(found) > 1 and all(map(fields.is_whole, found)) else []


def _finest(fields: Fields, years: list[int]) -> list[int]:
    """The column of years with the most distinct values, or else one of times of day."""
    finest = sorted(years, key=fields.distinct)[-1:]
    return finest or fields.of(Kind.CLOCK)[:1]


def _date_and_clock(
    fields: Fields, time: Sequence[int], spellings: dict[int, Spelling]
) -> Sequence[int]:
    """Pairs a column of dates with the column of their times of day, or the other way round."""
    pair = [*time, *fields.of(Kind.DATE, Kind.CLOCK)]
    clocks = {c for c in pair if fields.kinds[c] is Kind.CLOCK}
    days = {
        c for c in pair if fields.kinds[c] is Kind.DATE and not _has_clock(fields, c, spellings)
    }
    for half in (clocks, days):
        if half & {*time}:
            half &= {*time}
    if len(clocks) == len(days) == 1 and {*time} <= clocks | days:
        return [*days, *clocks]
    if clocks & {*time}:
        raise fields.ask("no single column has the date", "--time-field")
    return time


def _has_clock(fields: Fields, column: int, spellings: dict[int, Spelling]) -> bool:
    """Whether a column of dates also gives times of day. Text that is all midnights does not."""
    if column in spellings:
        return spellings[column].name not in ("YYYYMMDD", "dates")
    return any(
        re.search(r"[1-9]\d?:|:0?[1-9]|\d \d\d?\.\d", cell) for cell in fields.sample[column]
    )


def _check_not_day_numbers(cells: Sequence[str]) -> None:
    """Refuses times that could be either epoch seconds or a spreadsheet's day numbers."""
    days = [cell for cell in cells if _DAY_NUMBER.fullmatch(cell)]
    if days and len(days) == sum(cell[:1].isdigit() for cell in cells):
        raise InputError(
            f"times such as {quoted(days[0])} may be days or seconds;"
            " give --spreadsheet-dates or --time-unit s"
        )
