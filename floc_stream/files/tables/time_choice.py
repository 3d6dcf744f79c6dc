"""Which columns hold the time, and how they spell it."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from itertools import takewhile
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables import kinds
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.header import Header
from floc_stream.files.tables.kinds import Kind, words
from floc_stream.files.tables.numeric_times import Spelling, clock_spelling, date_spelling
from floc_stream.files.tables.time_columns import TimeColumns
from floc_stream.files.tables.zones import is_zone, zone_in_name
from floc_stream.formats.settings import DEFAULT_TIME_FIELD
from floc_stream.formats.values import quoted

_DAY_NUMBER = re.compile(r"[345]\d{4}([.,]\d+)?")  # 1982 to 2064.
_STATES_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[A-Z]{3,4}|[+-]\d\d(:?\d\d)?)$")


def choose_time(
    header: Header,
    given: Sequence[int],
    settings: FileSettings,
    whole_file: WholeFile,
    notes: list[str],
) -> TimeColumns:
    """Takes the columns from `header`. What the user should know is added to `notes`."""
    has_unit = bool(settings.time_unit or settings.spreadsheet_dates)
    spellings = _spellings(header, given, has_unit)
    # Years are the last resort: decimal ones have been rounded, and whole ones are coarse.
    years = [place for place, spelling in spellings.items() if spelling.name.endswith("years")]
    places = given or _likeliest(header, years)
    parts = [] if places else _parts(header)
    places = parts or _with_its_other_half(header, places or _finest(header, years), spellings)
    header.take(places)
    if len(places) == 1 and not has_unit:
        _check_not_day_numbers(header.sample[places[0]])
    notes += [
        f"read {quoted(header.names[place])} as {spellings[place].name}"
        + "; --time-unit reads it as epoch times" * (len(places) == 1)
        for place in places
        if place in spellings and not parts
    ]
    is_spelled = (
        parts or settings.spreadsheet_dates or any(header.kinds[p] is Kind.DATE for p in places)
    )
    zone = _zone(header, places if is_spelled else (), settings, notes)
    return TimeColumns(tuple(places), spellings, bool(parts), zone, settings, whole_file)


def _zone(
    header: Header, time: Sequence[int], settings: FileSettings, notes: list[str]
) -> tzinfo | int:
    """What the times' names state; else the column that holds zones; else the user's zone."""
    own = ZoneInfo(settings.timezone)
    if not time or any(_STATES_ZONE.search(cell) for cell in header.sample[time[-1]][-3:]):
        return own
    for name in (header.names[place] for place in time):
        if zone := zone_in_name(name, own, "timezone" in settings.model_fields_set):
            if str(zone) != settings.timezone:
                notes.append(f"read the times in {zone}, as {quoted(name)} says")
            return zone
    for place in header.called(kinds.ZONE_NAME):
        cells = list(filter(None, header.sample[place]))
        if 2 * sum(map(is_zone, cells)) > len(cells):
            return header.take([place])[0]
    return own


def _spellings(header: Header, given: Sequence[int], has_unit: bool) -> dict[int, Spelling]:
    """Finds the dates and clocks among the numbers, and corrects their columns' kinds."""
    names = header.free | {place: words(header.names[place]) for place in given}
    found = {}
    for place, name in {} if has_unit else names.items():
        name = f"{name} time" if place in given else name
        is_other = kinds.KEY_NAME.fullmatch(name) or kinds.VALUE_NAME.fullmatch(name)
        if not is_other and (spelling := date_spelling(name, header.sample[place])):
            found[place], header.kinds[place] = spelling, Kind.DATE
    days = [p for p in names if header.kinds[p] is Kind.DATE and not _has_clock(header, p, found)]
    for place, name in names.items():
        is_beside_days = place not in found and set(days) - {place}
        if is_beside_days and (spelling := clock_spelling(name, header.sample[place])):
            found[place], header.kinds[place] = spelling, Kind.CLOCK
    return found


def _likeliest(header: Header, years: list[int]) -> list[int]:
    dates = [place for place in header.of(Kind.DATE) if place not in years]
    named = [place for place in header.called(kinds.TIME_NAME) if place not in years]
    found = header.called(DEFAULT_TIME_FIELD) or [p for p in dates if p in named] or dates or named
    if len(found) > 1:
        raise header.ask("several columns could be the time", "--time-field", found)
    return found


def _parts(header: Header) -> list[int]:
    """Columns named year, month, and perhaps day, hour, minute and second."""
    found = [each[0] for each in takewhile(bool, map(header.called, kinds.DATE_PARTS))]
    return found if len(found) > 1 and all(map(header.is_whole, found)) else []


def _finest(header: Header, years: list[int]) -> list[int]:
    finest = sorted(years, key=lambda place: len(set(header.sample[place])))[-1:]
    return finest or header.of(Kind.CLOCK)[:1]


def _with_its_other_half(
    header: Header, time: Sequence[int], spellings: dict[int, Spelling]
) -> Sequence[int]:
    """A date may have its time of day in a column of its own."""
    pair = [*time, *header.of(Kind.DATE, Kind.CLOCK)]
    clocks = {p for p in pair if header.kinds[p] is Kind.CLOCK}
    days = {
        p for p in pair if header.kinds[p] is Kind.DATE and not _has_clock(header, p, spellings)
    }
    for half in (clocks, days):
        if half & {*time}:
            half &= {*time}
    if len(clocks) == len(days) == 1 and {*time} <= clocks | days:
        return [*days, *clocks]
    if clocks & {*time}:
        raise header.ask("no single column has the date", "--time-field")
    return time


def _has_clock(header: Header, place: int, spellings: dict[int, Spelling]) -> bool:
    if place in spellings:
        return spellings[place].name not in ("YYYYMMDD", "dates")
    return any(re.search(r"[1-9]\d?:|:0?[1-9]|\d \d\d?\.\d", cell) for cell in header.sample[place])


def _check_not_day_numbers(cells: Sequence[str]) -> None:
    days = [cell for cell in cells if _DAY_NUMBER.fullmatch(cell)]
    if days and len(days) == sum(cell[:1].isdigit() for cell in cells):
        raise InputError(
            f"times such as {quoted(days[0])} may be days or seconds;"
            " give --spreadsheet-dates or --time-unit s"
        )
