"""Which columns hold the time, and how they spell it."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from functools import cache, partial
from itertools import takewhile
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables import partial_times, time_parts
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.dates import settle_order
from floc_stream.files.tables.numeric_times import (
    NO_YEAR,
    Spelling,
    clock_spelling,
    date_spelling,
    elapsed_spelling,
    nearly_all,
)
from floc_stream.files.tables.partial_times import Lack, Rollover
from floc_stream.files.tables.times import TimeColumns
from floc_stream.files.tables.zones import is_zone, zone_in_name
from floc_stream.formats.inference import field_names
from floc_stream.formats.inference.field_names import words
from floc_stream.formats.inference.fields import Fields, Kind, listed
from floc_stream.formats.inference.roles import likeliest_time
from floc_stream.formats.settings import DEFAULT_TIME_FIELD
from floc_stream.formats.values import quoted

_DAY_NUMBER = re.compile(r"[345]\d{4}([.,]\d+)?")  # A spreadsheet's days from 1982 to 2064.
_CLEARLY_A_ZONE = re.compile(r"[:/]|UTC|GMT|[SD]T$(?<!WEST)|^CET")
_STATES_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[A-Z]{3,4}|[+-]\d\d(:?\d\d)?)$")
_LIKE_A_TIME = re.compile(
    r"^\S*(\s+\S+){0,3}\s+\d\d?[:h]\d\d\b.{0,16}$"  # Something short, and a time of day.
    r"|^(19|20)\d\d\D{1,3}\d\d?\D{1,3}\d"
    r"|^[012]\d[-_h][0-5]\d[-_m][0-5]\d(?![\d-])"
    r"|^\d\d?\W+[^\W\d]+\W+(19|20)\d\d"
)
_HALF_OF_DAY = re.compile("[AaPp][Mm]")
_MOST_PARTS, _FIRST_COLUMNS = 8, 100  # Bounds on the search for columns that fit --time-format.


def choose_time(
    fields: Fields,
    given: Sequence[int],
    settings: FileSettings,
    whole_file: WholeFile,
    notes: list[str],
    preamble: str = "",
    needs_time: bool = True,
) -> TimeColumns:
    """Chooses the time columns, unless they are `given`, and takes them from `fields`.

    `preamble` is the text above the header. Without `needs_time`, the rows have times of their own.
    Guesses that the user should know of are added to `notes`.
    """
    user_zone, pattern = ZoneInfo(settings.timezone), settings.time_format
    has_unit = bool(settings.time_unit or settings.spreadsheet_dates)
    spellings = {} if pattern else _spellings(fields, given, has_unit)
    if pattern:
        indices = _fitting(fields, given, pattern, user_zone)
    else:
        indices, pattern = _guess(fields, given, spellings)
    if not indices and needs_time:
        indices = _elapsed(fields, spellings, has_unit)
    fields.take(indices)
    indices = _with_companions(fields, indices, is_guessed=not (pattern or given))
    if needs_time and not given:
        _check_none_left(fields, indices, spellings)
    if not indices:
        return TimeColumns((), partial(time_parts.with_spaces, ()), user_zone, settings, str)
    return _reading(fields, indices, spellings, pattern, settings, whole_file, notes, preamble)


def _with_companions(fields: Fields, time: Sequence[int], is_guessed: bool) -> Sequence[int]:
    """Takes the copies of the time that a logger puts before each channel, and adds AM or PM."""
    if len(time) == 1:
        name, cells = words(fields.names[time[0]]), fields.sample[time[0]]
        fields.take([c for c in fields.called(re.escape(name)) if fields.sample[c] == cells])
    elif time and is_guessed and fields.kinds[time[-1]] is Kind.CLOCK:
        after = time[-1] + 1
        if after in fields.free and nearly_all(fields.sample[after], _HALF_OF_DAY.fullmatch):
            return [*time, *fields.take([after])]
    return time


def _reading(
    fields: Fields,
    indices: Sequence[int],
    spellings: dict[int, Spelling],
    pattern: str | None,
    settings: FileSettings,
    whole_file: WholeFile,
    notes: list[str],
    preamble: str,
) -> TimeColumns:
    """How the chosen columns are read: joined, completed, and put in their zone."""
    user_zone = ZoneInfo(settings.timezone)
    first, lack = indices[0], partial_times.lack_of(pattern) if pattern else None
    are_parts = len(indices) > 1 and (
        fields.kinds[first] is not Kind.DATE or _is_years(spellings.get(first))
    )
    joined: time_parts.Joiner = time_parts.joiner(fields, indices, spellings)
    if pattern:
        joined = partial(time_parts.with_spaces, indices)
    elif fields.kinds[first] is Kind.CLOCK:
        lack, joined = "date", lambda table: partial_times.with_date(table[first])
    elif spellings.get(first) is NO_YEAR:
        lack = "year"
    elif len(indices) == 1 and not (settings.time_unit or settings.spreadsheet_dates):
        _check_not_day_numbers(fields.sample[first])
    notes += [
        f"read {quoted(fields.names[column])} as {spellings[column].name}"
        + "; --time-unit reads it as epoch times" * (len(indices) == 1)
        for column in indices
        if column in spellings
        and fields.kinds[column] is not Kind.NUMBER
        and not (are_parts or lack)
    ]
    rollover = _rollover(fields, first, lack, preamble, settings, notes) if lack else None

    def date_order() -> str:
        if are_parts and re.fullmatch(r"year|yr|yy|jahr", words(fields.names[first])):
            return "ymd"
        if settings.date_order:
            return settings.date_order
        if rollover and rollover.stated:
            cells = map(joined, whole_file(indices, waits=False))
            return partial_times.order_without_year(cells, rollover.stated)
        return settle_order(map(joined, whole_file(indices)))

    is_epoch = len(indices) == 1 and fields.kinds[first] not in (Kind.DATE, Kind.CLOCK)
    may_be_local = pattern or settings.spreadsheet_dates or not is_epoch
    return TimeColumns(
        tuple(indices),
        joined,
        _zone(fields, indices if may_be_local else (), settings, notes),
        settings,
        cache(date_order),
        is_rewritten=bool(pattern or lack or first in spellings),
        to_iso=partial(partial_times.by_pattern, pattern, user_zone) if pattern else None,
        rollover=rollover,
    )


def _guess(
    fields: Fields, given: Sequence[int], spellings: dict[int, Spelling]
) -> tuple[Sequence[int], str | None]:
    """The time's columns, from the coarsest on, and a strptime pattern if they need one."""
    if len(given) > 1:
        parts, pattern = time_parts.date_parts(fields, {c: words(fields.names[c]) for c in given})
        rest = [column for column in given if column not in parts]
        rest.sort(key=lambda column: fields.kinds[column] is Kind.CLOCK and column == given[0])
        return parts + rest, None if rest else pattern
    # Years are the last resort: decimal ones have been rounded, and whole ones are coarse.
    years = [column for column, spelling in spellings.items() if _is_years(spelling)]
    time = given or likeliest_time(
        fields, [c for c in years if c not in fields.called(DEFAULT_TIME_FIELD)]
    )
    if not given and not any(fields.kinds[column] is Kind.DATE for column in time):
        parts, pattern = time_parts.date_parts(fields, fields.free)
        for column in time if len(parts) == 3 and not pattern else ():
            if spelling := clock_spelling(fields.free[column], fields.sample[column]):
                spellings[column], fields.kinds[column] = spelling, Kind.CLOCK
        if parts and all(fields.kinds[column] is Kind.CLOCK for column in time):
            return [*parts, *time] if len(parts) == 3 and not pattern else parts, pattern
    time = _date_and_clock(fields, time or _finest(fields, years), spellings)
    is_coarse = len(time) == 2 and time[1] in spellings and spellings[time[1]].name == "hours"
    if len(time) == 1 and _is_days(fields, time[0], spellings):
        is_coarse = fields.repeats(*time)
    return time_parts.with_clock_parts(fields, time) if is_coarse else time, None


def _fitting(fields: Fields, given: Sequence[int], pattern: str, zone: ZoneInfo) -> Sequence[int]:
    """The first column, or run of columns, that --time-format can read. Given ones are kept."""

    def runs() -> Iterator[Sequence[int]]:
        for start in given or list(fields.free)[:_FIRST_COLUMNS]:
            run = [
                start,
                *takewhile(fields.free.__contains__, range(start + 1, start + _MOST_PARTS)),
            ]
            yield from (run[: size + 1] for size in range(len(run)))

    def fits(columns: Sequence[int]) -> bool:
        rows = list(filter(any, zip(*(fields.sample[c] for c in columns), strict=False)))
        texts = list(map(" ".join, rows[:: len(rows) // 10 + 1]))
        read: Callable[[str], str] = partial(partial_times.strptime, pattern, zone)
        return 2 * sum(map(bool, map(read, texts))) > len(texts)

    if found := given if len(given) > 1 else next(filter(fits, runs()), given):
        return found
    raise fields.ask(f"--time-format {quoted(pattern)} fits no column", "--time-field")


def _elapsed(fields: Fields, spellings: dict[int, Spelling], has_unit: bool) -> list[int]:
    """A column of numbers that counts time, under a name such as `t` or `created`."""
    numbers = fields.of(Kind.NUMBER)
    for column in numbers if len(numbers) + len(fields.names) - len(fields.free) > 1 else ():
        name = words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", fields.names[column]))
        if spelling := elapsed_spelling(name, fields.sample[column], is_first=column == 0):
            if not has_unit and spelling.name not in ("seconds", "epoch times"):
                spellings[column] = spelling
            return [column]
    return []


def _check_none_left(fields: Fields, time: Sequence[int], spellings: dict[int, Spelling]) -> None:
    """Fails if the rows have no time, or only a day, while other columns seem to hold it."""
    if time and not (
        len(time) == 1 and _is_days(fields, time[0], spellings) and fields.repeats(*time)
    ):
        return
    left = [] if time else time_parts.parts_without_year(fields)
    for column in () if left else fields.of(Kind.TEXT):
        cells = [cell[:100] for cell in fields.sample[column][:200] if cell]
        is_named = re.fullmatch(field_names.CLOCK_NAME, fields.free[column])
        fits = re.compile(r"\d+\D+\d").search if is_named else _LIKE_A_TIME.search
        if len(set(cells)) > 2 and nearly_all(cells, fits) and not left:
            left = [column]
    if left:
        example = " ".join(next(filter(None, fields.sample[column])) for column in left)
        raise InputError(
            f"{listed([fields.names[column] for column in left])} seems to hold times, but"
            f" {quoted(example)} cannot be read as one; give --time-format, and --time-field for"
            " each of the time's columns"
        )


def _rollover(
    fields: Fields, column: int, lack: Lack, preamble: str, settings: FileSettings, notes: list[str]
) -> Rollover:
    example = next(filter(None, fields.sample[column]), "")
    stated = partial_times.stated_date(preamble, lack, example, settings.date_order)
    if stated:
        notes.append(f"the times have no {lack}, so it was taken from {stated}, above the header")
    elif settings.time_format:
        notes.append(
            f"the times have no {lack}, so they were put at the start of the year 2000"
            if lack == "date"
            else "the times have no year, so they were put in the year 2000"
        )
    else:
        raise InputError(
            f"no single column has the {lack} of times such as {quoted(example)}, nor has a line"
            " above the header; choose columns with --time-field, or do without by giving"
            " their --time-format"
        )
    return Rollover(lack, stated)


def _is_years(spelling: Spelling | None) -> bool:
    return spelling is not None and spelling.name.endswith("years")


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
    """Finds the dates and clocks among the numbers, and corrects their columns' kinds."""
    names = fields.free | {column: words(fields.names[column]) for column in given}
    found = {}
    for column, name in {} if has_unit else names.items():
        name = f"{name} time" if column in given and name not in ("date", "datum") else name
        is_other = field_names.KEY_NAME.fullmatch(name) or field_names.VALUE_NAME.fullmatch(name)
        if not is_other and (spelling := date_spelling(name, fields.sample[column])):
            found[column], fields.kinds[column] = spelling, Kind.DATE
    days = [column for column in names if _is_days(fields, column, found)]
    for column, name in names.items():
        is_beside_days = column not in found and set(days) - {column}
        if is_beside_days and (spelling := clock_spelling(name, fields.sample[column])):
            found[column], fields.kinds[column] = spelling, Kind.CLOCK
    return found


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
    days = {column for column in pair if _is_days(fields, column, spellings)}
    for half in (clocks, days):
        if half & {*time}:
            half &= {*time}
    if len(clocks) == len(days) == 1 and {*time} <= clocks | days:
        return [*days, *clocks]
    if clocks & {*time} and fields.of(Kind.DATE):
        raise fields.ask("no single column has the date", "--time-field")
    return time


def _is_days(fields: Fields, column: int, spellings: dict[int, Spelling]) -> bool:
    """Whether a column holds dates with no time of day, or with only midnights."""
    if fields.kinds[column] is not Kind.DATE:
        return False
    if spellings.get(column, NO_YEAR) is not NO_YEAR:
        return spellings[column].name in ("YYYYMMDD", "dates")
    return not any(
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
