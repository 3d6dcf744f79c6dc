"""A time that is spread over several columns, such as year, month, day, hour and minute."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.dates import month_number
from floc_stream.files.tables.numeric_times import Spelling, nearly_all
from floc_stream.formats.inference.field_names import DATE_PARTS, may_name_series
from floc_stream.formats.inference.fields import Fields, Kind

Joiner = Callable[[Table], pa.Array]
"""Makes one column of times out of a table's."""


class _Part(NamedTuple):
    name: str
    other_names: str
    """These may also name a reading, so they count only next to another part."""
    least: int
    most: int


_PARTS = [
    _Part(name, *rest)
    for name, rest in zip(
        DATE_PARTS,
        [
            ("yr|yy|yyyy|jahr", 0, 2200),
            ("mo|mon|mm|mn|monat", 1, 12),
            ("dd|dy|da|tag", 1, 31),
            ("hh|hr|stunde", 0, 24),
            ("mm|mn|mi|min", 0, 59),
            ("ss|sec|sekunde", 0, 60),
        ],
        strict=True,
    )
]
_DAY_OF_YEAR = _Part("doy|day of (the )?year|yday|jday|julian day", "day", 1, 366)
_YEAR = _PARTS[0]._replace(least=1800)
_FIRST_COLUMNS = 10  # Parts that no name gives away are looked for only among these.


def date_parts(fields: Fields, names: Mapping[int, str]) -> tuple[list[int], str | None]:
    """The columns among `names` that hold a year and its finer parts, from the coarsest on.

    With them comes a strptime pattern, if they count the days of the year.
    """
    year = _following(fields, names, [], _PARTS[:1])
    if year and len(found := _following(fields, names, year, _PARTS[1:])) > 1:
        return found, None
    if year and len(found := _following(fields, names, year, [_DAY_OF_YEAR, *_PARTS[3:]])) > 1:
        return found, " ".join(["%Y", "%j", "%H", "%M", "%S"][: len(found)])
    runs = (_counting_from(fields, names, start) for start in range(_FIRST_COLUMNS))
    return next(filter(None, runs), []), None


def with_clock_parts(fields: Fields, time: Sequence[int]) -> list[int]:
    """A column of dates and perhaps one of hours, with the finer parts that other columns hold."""
    return _following(fields, fields.free, time, _PARTS[2 + len(time) :])


def parts_without_year(fields: Fields) -> list[int]:
    month = _following(fields, fields.free, [], _PARTS[1:2])
    found = _following(fields, fields.free, month, _PARTS[2:]) if month else []
    return found if len(found) > 2 else []


def _following(
    fields: Fields, names: Mapping[int, str], chosen: Sequence[int], parts: Sequence[_Part]
) -> list[int]:
    """`chosen`, and a column for each of the parts in turn, until one has none."""
    chosen = list(chosen)
    for part in parts:
        named = [c for c, name in names.items() if re.fullmatch(part.name, name)]
        named += [
            column
            for column, name in names.items()
            if re.fullmatch(part.other_names, name)
            and min((abs(column - each) for each in chosen), default=0) <= 2
            and not (name == "min" and "max" in names.values())
        ]
        found = [c for c in named if c not in chosen and _numbers(fields.sample[c], part)]
        if not found:
            break
        chosen.append(found[0])
    return chosen


def _counting_from(fields: Fields, names: Mapping[int, str], start: int) -> list[int]:
    """Adjacent columns that count on together as a calendar does, whatever they are called."""
    columns = takewhile(
        lambda c: c in names and not may_name_series(names[c]), range(start, start + len(_PARTS))
    )
    parts: list[list[int]] = []
    for column, part in zip(columns, [_YEAR, *_PARTS[1:]], strict=False):
        parts.append(numbers := _numbers(fields.sample[column], part))
        if not numbers:
            break
        steps = list(pairwise(zip(*parts, strict=False)))
        counts_on = nearly_all(steps, lambda step: step[0] < step[1]) or nearly_all(
            steps, lambda step: step[0] > step[1]
        )
        if counts_on:
            # The last must run through its range, as a shop's number would not.
            reach = 11 if part.name == "month" else part.most / 2
            is_part = len(parts) > 1 and max(numbers) - min(numbers) >= reach
            return list(range(start, column + 1)) if is_part else []
    return []


def _numbers(cells: Sequence[str], part: _Part) -> list[int]:
    """The cells as this part of a time, or nothing unless nearly all of them could be that."""
    whole = r"\d{1,2}(?=([.,]\d+)?$)" if part.name == "second" else r"\d{1,4}(?=(\.0)?$)"
    texts = [
        month_number(cell.lower()) if part.name == "month" and cell.isalpha() else cell
        for cell in filter(None, cells)
    ]
    numbers = [int(found[0]) if (found := re.match(whole, text)) else -1 for text in texts]
    return numbers if nearly_all(numbers, lambda n: part.least <= n <= part.most) else []


def with_spaces(columns: Sequence[int], table: Table) -> pa.Array:
    return pc.binary_join_element_wise(*(table[c].cast(pa.string()) for c in columns), " ")


def joiner(fields: Fields, indices: Sequence[int], spellings: Mapping[int, Spelling]) -> Joiner:
    """Joins a date or its parts, and then a time of day or its parts, for `dates.py` to read."""
    first, *others = indices
    spellings = {c: spellings[c] for c in indices if c in spellings}
    if not others:
        return (lambda t: spellings[first].rewrite(t[first])) if spellings else lambda t: t[first]
    is_whole_date = fields.kinds[first] is Kind.DATE and not (
        first in spellings and spellings[first].name == "years"
    )
    date = (
        [first] if is_whole_date else [c for c in indices[:3] if fields.kinds[c] is not Kind.CLOCK]
    )
    clock = indices[len(date) :]
    words = [c for c in clock if fields.kinds[c] is Kind.TEXT]  # Such as PM, or a zone.
    clock = [c for c in clock if c not in words]

    def joined(table: Table, columns: Sequence[int], separator: str, rest: str) -> pa.Array:
        """`rest` completes a date that has no day, or a time that has no minutes."""
        if len(columns) == 1 and columns[0] in spellings:
            return spellings[columns[0]].rewrite(table[columns[0]])
        if len(columns) == 1 and fields.kinds[columns[0]] is not Kind.NUMBER:
            return table[columns[0]]
        cells = (pc.replace_substring_regex(table[c], r"^(\d+)\.0$", r"\1") for c in columns)
        padded = [pc.utf8_lpad(each, 2, "0") for each in cells]
        return pc.binary_join_element_wise(*padded, *[rest] * (3 - len(columns)), separator)

    def join(table: Table) -> pa.Array:
        day = joined(table, date, "-", "01")
        if is_whole_date:
            day = pc.replace_substring_regex(day, r"[ T]0?0:00(:00(\.0+)?)?$", "")
        rest = [joined(table, clock, ":", "00")] if clock else []
        return pc.binary_join_element_wise(day, *rest, *(table[c] for c in words), " ")

    return join
