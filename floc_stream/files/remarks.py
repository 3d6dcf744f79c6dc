"""Collects what to report about how a file was read: notes, and skipped rows and cells."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Tally:
    """A count of problems of one kind, with a description of the first."""

    count: int = 0
    first: str = ""
    """Where the first one was, and what was wrong with it."""

    def add(self, count: int, first: str | Callable[[], str]) -> None:
        """`first` may be a function, so that a costly description is made only if it is kept."""
        if count and not self.count:
            self.first = first if isinstance(first, str) else first()
        self.count += count


@dataclass
class Remarks:
    is_following: bool = False
    """Whether this is a pipe that is still open."""
    notes: list[str] = field(default_factory=list)
    """Lines for the user: what was guessed or left out, and any other warning."""
    encoding_guess: str = ""
    """The note on a guessed encoding. An error repeats it, since a wrong guess may be the cause."""
    rows: Tally = field(default_factory=Tally)
    """Rows that were skipped."""
    cells: Tally = field(default_factory=Tally)
    """Values that could not be read, in rows whose other values could."""
    columns: set[str] = field(default_factory=set)
    """The names of all columns, from which an error may suggest one."""

    def include(self, other: "Remarks", name: str) -> None:
        """Adds the remarks on one of several files or tables, which is called `name`."""
        self.notes += [note for note in other.notes if note not in self.notes]
        self.columns |= other.columns
        for own, tally in ((self.rows, other.rows), (self.cells, other.cells)):
            own.add(tally.count, f"{name}, {tally.first}")

    def lines(self) -> list[str]:
        tallies = [
            f"skipped {tally.count:,} unreadable {noun}"
            + (", at " if tally.count == 1 else "s, the first at ")
            + tally.first
            for noun, tally in (("row", self.rows), ("cell", self.cells))
            if tally.count
        ]
        return [*self.notes, *tallies]
