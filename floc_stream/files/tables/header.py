"""A table's columns with their first cells, as they are given their roles one by one."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.errors import InputError
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.kinds import Kind, column_kind, words
from floc_stream.files.tables.numbers import MISSING
from floc_stream.formats.values import quoted

_MOST_LISTED = 30
_ENOUGH_CELLS = 100


class Header:
    def __init__(self, names: list[str], sample: Sequence[Sequence[str]]) -> None:
        self.names, self.sample = names, list(sample)
        self.kinds = [column_kind(cells) for cells in sample]
        self._start_late: set[int] = set()
        self.free = dict(enumerate(map(words, names)))
        """The columns that have no role yet, with their names as `words` writes them."""

    def take(self, places: Sequence[int]) -> tuple[int, ...]:
        for place in places:
            self.free.pop(place, None)
            if (name := self.names[place]) and self.names.count(name) > 1:
                raise InputError(f"several columns are named {quoted(name)}")
        return tuple(places)

    def named(self, names: Sequence[str], flag: str) -> tuple[int, ...]:
        """Take columns by their names, or else by their numbers from 1."""
        places: list[int] = []
        for name in names:
            if not (found := [p for p in columns_called(self.names, name) if p in self.free]):
                raise self.ask(f"no column {quoted(name)}", flag)
            places += self.take(found[:1])
        return tuple(places)

    def look_past_empty_rows(self, whole_file: WholeFile) -> None:
        """A column that is empty in the first rows is judged by the first cells that it has."""
        empty = [place for place in self.of(Kind.EMPTY) if self.names[place]]
        for table in whole_file(empty, waits=False) if empty else ():
            for place in list(empty):
                is_missing = pc.is_in(pc.utf8_lower(table[place]), pa.array(MISSING))
                if cells := table[place].filter(pc.invert(is_missing))[:_ENOUGH_CELLS].to_pylist():
                    self.sample[place], self.kinds[place] = cells, column_kind(cells)
                    self._start_late.add(place)
                    empty.remove(place)
            if not empty:
                break

    def of(self, *wanted: Kind) -> list[int]:
        return [place for place in self.free if self.kinds[place] in wanted]

    def called(self, pattern: str | re.Pattern[str]) -> list[int]:
        return [place for place, name in self.free.items() if re.fullmatch(pattern, name)]

    def repeats(self, *places: int) -> bool:
        rows = list(zip(*(self.sample[place] for place in places), strict=False))
        return len(set(rows)) < 0.75 * len(rows)

    def is_filled(self, place: int) -> bool:
        cells = self.sample[place]
        return place not in self._start_late and sum(map(bool, cells)) > 0.5 * len(cells)

    def is_whole(self, place: int) -> bool:
        cells = self.sample[place]
        return sum(map(str.isdigit, cells)) > 0.9 * sum(map(bool, cells))

    def is_label(self, place: int) -> bool:
        is_called_id = self.free[place].endswith("id") and self.free[place] != "id"
        return self.is_whole(place) and (is_called_id or self.repeats(place))

    def ask(self, problem: str, flag: str, among: Sequence[int] = ()) -> InputError:
        if among:
            choices = listed([self.names[place] for place in among])
            return InputError(f"{problem}: {choices}; choose with {flag}")
        return InputError(f"{problem} among {listed(self.names)}; choose one with {flag}")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)


def columns_called(names: Sequence[str], name: str) -> list[int]:
    """By this very name, or else in any letter case or after a "#", or else by number from 1."""
    numbered = list(enumerate(names))
    return (
        [n for n, own in numbered if own == name]
        or [n for n, own in numbered if name.casefold() in _spellings(own)]
        or [n for n, _ in numbered if str(n + 1) == name]
    )


def _spellings(name: str) -> tuple[str, str]:
    return name.casefold(), name.casefold().removeprefix("#").lstrip()
