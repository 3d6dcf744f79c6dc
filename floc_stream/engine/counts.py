"""How many observations were used, and how many were skipped for each reason."""

from dataclasses import dataclass, field
from typing import NamedTuple

OUTCOMES = ("used", "missing", "late", "ignored", "planned")
USED, MISSING, LATE, IGNORED, PLANNED = range(len(OUTCOMES))


class Example(NamedTuple):
    """One skipped observation, for a message to cite."""

    key: bytes
    time: int


@dataclass
class Counts:
    used: int = 0
    missing: int = 0
    late: int = 0
    ignored: int = 0
    """Ignored by a rule, or because a primed state already includes their time."""
    planned: int = 0
    first_missing: Example | None = field(default=None, compare=False)
    first_late: Example | None = field(default=None, compare=False)

    def totals(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in OUTCOMES}

    def add(self, counts: list[int]) -> None:
        """Add to the totals. `counts` has a number for each of OUTCOMES, in that order."""
        for name, count in zip(OUTCOMES, counts, strict=True):
            setattr(self, name, getattr(self, name) + count)
