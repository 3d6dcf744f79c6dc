"""What the user should know of how a file was read."""

from collections.abc import Callable
from dataclasses import dataclass, field

from floc_stream.engine.events import Labeller


@dataclass
class Tally:
    count: int = 0
    first: str = ""
    """Where the first one was, and what was wrong with it."""

    def add(self, count: int, describe: Callable[[], str]) -> None:
        if count and not self.count:
            self.first = describe()
        self.count += count


@dataclass
class Remarks:
    labeller: Labeller = field(default_factory=lambda: lambda name: {})
    """Gives a series' key columns by name, once the file's columns are known."""
    guesses: list[str] = field(default_factory=list)
    rows: Tally = field(default_factory=Tally)
    """Rows that were skipped."""
    cells: Tally = field(default_factory=Tally)
    """Values that could not be read, in rows whose other values could."""

    def lines(self) -> list[str]:
        tallies = [
            f"skipped {tally.count:,} unreadable {noun}"
            + (", at " if tally.count == 1 else "s, the first at ")
            + tally.first
            for noun, tally in (("row", self.rows), ("cell", self.cells))
            if tally.count
        ]
        return [*self.guesses, *tallies]
