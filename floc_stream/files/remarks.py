"""What the user should know of how a file was read."""

from collections.abc import Callable
from dataclasses import dataclass, field

from floc_stream.engine.events import Labeller


@dataclass
class Tally:
    count: int = 0
    first: str = ""
    """Where the first one was, and what was wrong with it."""

    def add(self, count: int, first: str | Callable[[], str]) -> None:
        """A description that is costly can be put off, since only the first is kept."""
        if count and not self.count:
            self.first = first if isinstance(first, str) else first()
        self.count += count


@dataclass
class Remarks:
    labeller: Labeller = field(default_factory=lambda: lambda name: {})
    """Gives a series' key columns by name, once the file's columns are known."""
    is_following: bool = False
    """Whether this is a pipe that is still open."""
    guesses: list[str] = field(default_factory=list)
    rows: Tally = field(default_factory=Tally)
    """Rows that were skipped."""
    cells: Tally = field(default_factory=Tally)
    """Values that could not be read, in rows whose other values could."""

    def include(self, other: "Remarks", name: str) -> None:
        """Add those of one of several files."""
        self.guesses += [guess for guess in other.guesses if guess not in self.guesses]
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
        return [*self.guesses, *tallies]
