"""A table's columns with their first cells, as they are given their roles one by one."""

import re
from collections.abc import Sequence
from operator import gt, lt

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
    """Tracks which columns are still free while the key, the time and the values are chosen.

    A column is given by its index in the header.
    """

    def __init__(self, names: list[str], sample: Sequence[Sequence[str]]) -> None:
        self.names, self.sample = names, list(sample)
        self.kinds = [column_kind(cells) for cells in sample]
        self._start_late: set[int] = set()
        self.free = dict(enumerate(map(words, names)))
        """The columns that have no role yet, with their names as `words` writes them."""

    def take(self, indices: Sequence[int]) -> tuple[int, ...]:
        """Records that these columns have a role, and returns them."""
        for column in indices:
            self.free.pop(column, None)
            if (name := self.names[column]) and self.names.count(name) > 1:
                raise InputError(f"several columns are named {quoted(name)}")
        return tuple(indices)

    def named(self, names: Sequence[str], flag: str) -> tuple[int, ...]:
        """Take columns by their names, or else by their numbers from 1."""
        indices: list[int] = []
        for name in names:
            if not (found := [c for c in columns_called(self.names, name) if c in self.free]):
                raise self.ask(f"no column {quoted(name)}", flag)
            indices += self.take(found[:1])
        return tuple(indices)

    def look_past_empty_rows(self, whole_file: WholeFile) -> None:
        """A column that is empty in the first rows is judged by the first cells that it has."""
        empty = [column for column in self.of(Kind.EMPTY) if self.names[column]]
        for table in whole_file(empty, waits=False) if empty else ():
            for column in list(empty):
                is_missing = pc.is_in(pc.utf8_lower(table[column]), pa.array(MISSING))
                if cells := table[column].filter(pc.invert(is_missing))[:_ENOUGH_CELLS].to_pylist():
                    self.sample[column], self.kinds[column] = cells, column_kind(cells)
                    self._start_late.add(column)
                    empty.remove(column)
            if not empty:
                break

    def of(self, *wanted: Kind) -> list[int]:
        """The free columns of these kinds."""
        return [column for column in self.free if self.kinds[column] in wanted]

    def called(self, pattern: str | re.Pattern[str]) -> list[int]:
        """The free columns whose names, as `words` writes them, match the pattern."""
        return [column for column, name in self.free.items() if re.fullmatch(pattern, name)]

    def repeats(self, *indices: int) -> bool:
        """Whether over a quarter of the sampled rows repeat an earlier one in these columns."""
        rows = list(zip(*(self.sample[column] for column in indices), strict=False))
        return len(set(rows)) < 0.75 * len(rows)

    def is_filled(self, column: int) -> bool:
        cells = self.sample[column]
        return column not in self._start_late and sum(map(bool, cells)) > 0.5 * len(cells)

    def is_whole(self, column: int) -> bool:
        """Whether nearly all of the column's filled cells are unsigned whole numbers."""
        cells = self.sample[column]
        return sum(map(str.isdigit, cells)) > 0.9 * sum(map(bool, cells))

    def is_ordered(self, column: int) -> bool:
        """Whether its whole numbers mostly go one way from row to row."""
        numbers = [int(cell[:18]) for cell in self.sample[column] if cell.isdecimal()]
        rises, falls = (sum(map(order, numbers, numbers[1:])) for order in (lt, gt))
        return min(rises, falls) <= max(0.25 * max(rises, falls), 1)

    def is_label(self, column: int) -> bool:
        """Whether a column of numbers could name series: they are whole, and ids or repeated."""
        is_called_id = self.free[column].endswith("id") and self.free[column] != "id"
        return self.is_whole(column) and (is_called_id or self.repeats(column))

    def ask(self, problem: str, flag: str, among: Sequence[int] = ()) -> InputError:
        """An error that states the problem, and asks the user to choose a column with `flag`."""
        if among:
            choices = listed([self.names[column] for column in among])
            return InputError(f"{problem}: {choices}; choose with {flag}")
        return InputError(f"{problem} among {listed(self.names)}; choose one with {flag}")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)


def columns_called(names: Sequence[str], name: str) -> list[int]:
    """The columns with exactly this name.

    Failing that, letter case and a leading "#" are ignored. Failing that too, `name` is a column
    number from 1.
    """
    numbered = list(enumerate(names))
    return (
        [n for n, own in numbered if own == name]
        or [n for n, own in numbered if name.casefold() in _spellings(own)]
        or [n for n, _ in numbered if str(n + 1) == name]
    )


def _spellings(name: str) -> tuple[str, str]:
    return name.casefold(), name.casefold().removeprefix("#").lstrip()
