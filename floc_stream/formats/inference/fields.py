"""What the guesser sees of a file or a topic: a table of fields, with a sample of each."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from operator import gt, lt

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.inference.field_names import words
from floc_stream.formats.values import quoted

_MOST_LISTED = 30


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    """With or without a time of day."""
    CLOCK = auto()
    TEXT = auto()


class Fields(ABC):
    """Tracks which columns are still free while the time, the keys and the values are chosen.

    A column is given by its index in `names`. A subclass supplies what depends on the reader,
    since a file may spell times and numbers in ways that a record may not.
    """

    def __init__(
        self, names: list[str], sample: Sequence[Sequence[str]], kinds: list[Kind]
    ) -> None:
        self.names, self.sample, self.kinds = names, list(sample), kinds
        self.starts_late: set[int] = set()
        """The columns that are empty in the first rows, and whose sample is from later ones."""
        self.free = dict(enumerate(map(words, names)))
        """The columns that have no role yet, with their names as `words` writes them."""

    @abstractmethod
    def take_time(self, given: Sequence[int], notes: list[str]) -> tuple[int, ...]:
        """Takes the columns that give the time: `given` or `likeliest_time`, and any they need."""

    @abstractmethod
    def codes(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        """For each batch of rows: their times, and then the hashes of each column's cells.

        A time is NO_TIME if it is unreadable, and 0 if there is no time column.
        """

    @abstractmethod
    def doubt(self, problem: str, flag: str, among: Sequence[int] = ()) -> None:
        """Is told what only the user can settle. Unless it raises, the best guess is taken."""

    def take(self, indices: Sequence[int]) -> tuple[int, ...]:
        """Records that these columns have a role, and returns them."""
        for column in indices:
            self.free.pop(column, None)
        return tuple(indices)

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

    def distinct(self, column: int) -> int:
        return len(set(self.sample[column]))

    def is_filled(self, column: int) -> bool:
        cells = self.sample[column]
        return column not in self.starts_late and sum(map(bool, cells)) > 0.5 * len(cells)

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


class WholeFields(Fields):
    """Fields of which all rows can be read, as a file's can.

    Of any others there is only an excerpt, which may show each series just once.
    """

    is_growing = False
    """If set, rows are still to come, so a column that is empty so far may yet hold readings."""

    @abstractmethod
    def numbers(
        self, columns: Sequence[int], in_sample: bool
    ) -> Iterator[Mapping[int, np.ndarray]]:
        """For each batch of rows, or for the sample alone: the finite numbers in each column."""


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + ", ..." * (len(names) > _MOST_LISTED)
