"""Which columns of a file hold the series, the time and the values."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from floc_stream.errors import InputError
from floc_stream.files import kinds
from floc_stream.files.kinds import Kind, column_kind, words
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD
from floc_stream.formats.values import quoted

SAMPLE_ROWS = 1000
_MOST_LISTED = 30
_DAY_NUMBER = re.compile(r"[345]\d{4}([.,]\d+)?")  # 1982 to 2064.


@dataclass(frozen=True)
class Columns:
    """Places in the header."""

    header: list[str]
    keys: tuple[int, ...]
    time: tuple[int, ...]
    """No column, one, or a date and a time of day."""
    values: tuple[int, ...]

    @property
    def used(self) -> tuple[int, ...]:
        return (*self.keys, *self.time, *self.values)

    def names(self, places: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.header[place] for place in places)


def choose_columns(
    header: list[str],
    sample: Sequence[Sequence[str]],
    settings: FileSettings,
    remarks: Remarks,
    has_own_times: bool = False,
) -> Columns:
    """`sample` holds each column's first cells, as text."""
    chooser = _Chooser(header, sample)
    keys = chooser.named(settings.key_field, "--key-field")
    time = chooser.named([settings.time_field] if settings.time_field else [], "--time-field")
    values = chooser.named(settings.value_field, "--value-field")
    given = {*keys, *time, *values}
    time = chooser.take(chooser.with_its_other_half(time or chooser.time()))
    keys = keys or chooser.take(chooser.key(time))
    values = values or chooser.take(chooser.values(bool(keys)))
    columns = Columns(header, keys, time, values)
    if len(time) == 1 and not (settings.time_unit or settings.spreadsheet_dates):
        _check_not_day_numbers(sample[time[0]])

    defaults = (DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD)
    guessed = [
        f"{role} from {_listed(columns.names(places))}"
        for role, places in (("series", keys), ("times", time), ("values", values))
        if any(place not in given and words(header[place]) not in defaults for place in places)
    ]
    if guessed:
        remarks.guesses.append("took " + "; ".join(guessed))
    if time and not keys and chooser.repeats(*time):
        remarks.guesses.append("times repeat, but no column names the series (--key-field)")
    if not time and not has_own_times:
        remarks.guesses.append("found no time column, so rows are one second apart (--time-field)")
    return columns


class _Chooser:
    def __init__(self, header: list[str], sample: Sequence[Sequence[str]]) -> None:
        self._header, self._sample = header, sample
        self._kinds = [column_kind(cells) for cells in sample]
        self._free = dict(enumerate(map(words, header)))

    def take(self, places: Sequence[int]) -> tuple[int, ...]:
        for place in places:
            self._free.pop(place, None)
            if (name := self._header[place]) and self._header.count(name) > 1:
                raise InputError(f"several columns are named {quoted(name)}")
        return tuple(places)

    def named(self, names: Sequence[str], flag: str) -> tuple[int, ...]:
        places: list[int] = []
        for name in names:
            alike = [p for p in self._free if self._header[p].casefold() == name.casefold()]
            found = [place for place in alike if self._header[place] == name] or alike
            if not found:
                raise self._choose(f"no column {quoted(name)}", flag)
            places += self.take(found[:1])
        return tuple(places)

    def time(self) -> list[int]:
        dates, named = self._of(Kind.DATE), self._called(kinds.TIME_NAME)
        found = (
            self._called(DEFAULT_TIME_FIELD)
            or [place for place in dates if place in named]
            or dates
            or named
            or self._of(Kind.CLOCK)
        )
        if len(found) > 1:
            raise self._choose("several columns could be the time", "--time-field", found)
        return found

    def with_its_other_half(self, time: Sequence[int]) -> Sequence[int]:
        """A date may have its time of day in a column of its own."""
        pair = [*time, *self._of(Kind.DATE, Kind.CLOCK)]
        clocks = {p for p in pair if self._kinds[p] is Kind.CLOCK}
        days = {p for p in pair if self._kinds[p] is Kind.DATE and not self._has_clock(p)}
        for half in (clocks, days):
            if half & {*time}:
                half &= {*time}
        if len(clocks) == len(days) == 1 and {*time} <= clocks | days:
            return [*days, *clocks]
        if clocks & {*time}:
            raise self._choose("no single column has the date", "--time-field")
        return time

    def key(self, time: Sequence[int]) -> list[int]:
        if found := self._called(DEFAULT_KEY_FIELD):
            return found[:1]
        times_repeat = bool(time) and self.repeats(*time)
        unlikely = self._called(kinds.REMARK_NAME) + self._called(kinds.VALUE_NAME)
        texts = [p for p in self._of(Kind.TEXT) if p not in unlikely and self._is_filled(p)]
        wholes = [p for p in self._of(Kind.NUMBER) if p not in unlikely and self._is_label(p)]
        named = [p for p in self._called(kinds.KEY_NAME) if p in texts + wholes]
        others = [p for p in texts if p not in named and (times_repeat or self.repeats(p))]
        if len(named) == 1 and not (others and time and self.repeats(*named, *time)):
            return named
        if len(found := named + others) > 1:
            raise self._choose("several columns could name the series", "--key-field", found)
        if times_repeat and not found and len(self._of(Kind.NUMBER)) > 1:
            labels = [place for place in wholes if not self.repeats(place, *time)]
            if labels:
                raise self._choose("times repeat, as if by series", "--key-field", labels)
        return found

    def values(self, has_key: bool) -> list[int]:
        if found := self._called(DEFAULT_VALUE_FIELD):
            return found[:1]
        # In a wide file, a sensor may have nothing to say in the first rows.
        numbers = self._of(Kind.NUMBER) if has_key else self._of(Kind.NUMBER, Kind.EMPTY)
        unlikely = self._called(kinds.REMARK_NAME) + self._called("")
        unlikely += [p for p in self._called(kinds.INDEX_NAME) if self._is_whole(p)]
        unlikely += [p for p in self._called("id") + self._called(kinds.TIME_NAME) if p in numbers]
        numbers = [place for place in numbers if place not in unlikely]
        named = [place for place in self._called(kinds.VALUE_NAME) if place in numbers]
        if found := (named if has_key else []) or numbers or self._called(kinds.VALUE_NAME):
            return found
        raise self._choose("no column of numbers", "--value-field")

    def _of(self, *wanted: Kind) -> list[int]:
        return [place for place in self._free if self._kinds[place] in wanted]

    def _called(self, pattern: str | re.Pattern[str]) -> list[int]:
        return [place for place, name in self._free.items() if re.fullmatch(pattern, name)]

    def repeats(self, *places: int) -> bool:
        rows = list(zip(*(self._sample[place] for place in places), strict=True))
        return len(set(rows)) < 0.75 * len(rows)

    def _is_filled(self, place: int) -> bool:
        return sum(map(bool, self._sample[place])) > 0.5 * len(self._sample[place])

    def _is_whole(self, place: int) -> bool:
        cells = self._sample[place]
        return sum(map(str.isdigit, cells)) > 0.9 * sum(map(bool, cells))

    def _is_label(self, place: int) -> bool:
        is_called_id = self._free[place].endswith("id") and self._free[place] != "id"
        return self._is_whole(place) and (is_called_id or self.repeats(place))

    def _has_clock(self, place: int) -> bool:
        return any(re.search(r"[1-9]\d?:|:0?[1-9]", cell) for cell in self._sample[place])

    def _choose(self, problem: str, flag: str, among: Sequence[int] = ()) -> InputError:
        if among:
            listed = _listed([self._header[place] for place in among])
            return InputError(f"{problem}: {listed}; choose with {flag}")
        return InputError(f"{problem} among {_listed(self._header)}; choose one with {flag}")


def _check_not_day_numbers(cells: Sequence[str]) -> None:
    days = [cell for cell in cells if _DAY_NUMBER.fullmatch(cell)]
    if days and len(days) == sum(cell[:1].isdigit() for cell in cells):
        raise InputError(
            f"times such as {quoted(days[0])} may be days or seconds;"
            " give --spreadsheet-dates or --time-unit s"
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)
