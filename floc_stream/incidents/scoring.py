"""How bad an incident is: its strength in octaves, and from that its score from 0 to 100.

    octaves  = -log2(1 - event's score / 100)
    together = sum of min(octaves, cap) over the series that move at one time / (1 + 0.6 log2(n))
    alone    = (the most octaves of any one series - h / 2) / (1 + h / cap), h = min(log2(n), cap)
    score    = 100 * (1 - 2 ** -max(together, alone))

n is the number of series in the group. So a series that stands alone keeps its event's score.
So does a warning of a limit, in any group.
"""

import math
from collections.abc import Collection
from itertools import accumulate
from typing import get_args

import msgspec

from floc_stream.engine.events import Severity as Severity

SEVERITIES: tuple[Severity, ...] = get_args(Severity)

# The lowest score of each severity. A series that stands alone warns with any event.
WARNING, CRITICAL = 50.0, 82.0
# The formula's cap, in octaves. One wild series should not outweigh several that moved together.
MOST_OCTAVES = 4.0
# A young series' change may be part of its day, and counts this many octaves less until it has
# lasted for one.
YOUNG_OCTAVES, YOUNG_SECONDS = 2.0, 86400.0
# A larger group has more series that move by chance, so its sum is divided by this much more for
# each doubling of its size.
DIVISOR_A_DOUBLING = 0.6


class Movement(msgspec.Struct, array_like=True, gc=False):
    """A stretch of time for which a series was out of the ordinary."""

    start: float
    end: float
    """When its changes ended. While they are open, when they will count as the new normal."""
    octaves: float = 0.0
    """Its changes' highest score, in octaves."""
    is_warning: bool = False
    """It is a warning in any group: a change came with no score, or has been far out for long."""
    most_group_size: int = 0
    """If not 0, it is also scored alone as one of at most so many series."""
    limit_octaves: float = 0.0
    """How near its limit is. That is as urgent in any group, and does not add up with others."""

    def rise_to(self, octaves: float, kind: str) -> bool:
        """Note the score of a change of this kind, and return whether it is a new high."""
        name = "limit_octaves" if kind == "limit" else "octaves"
        highest: float = getattr(self, name)
        setattr(self, name, max(highest, octaves))
        return octaves > highest


def octaves_of(score: float) -> float:
    """How many doublings a change is above what its series ordinarily does."""
    return -math.log2(min(max(1 - score / 100, 5e-4), 1.0))


def score_of(octaves: float) -> float:
    return round(100 * (1 - 2**-octaves), 1)


def divisor_of(group_size: int) -> float:
    return 1 + DIVISOR_A_DOUBLING * math.log2(group_size)


def strength_of(movements: Collection[Movement], group_size: int) -> float:
    """An incident's strength in octaves, by the formula above, from one movement a series.

    It is at least a warning's if any movement says so.
    """
    together = _largest_sum(movements) / divisor_of(group_size)
    handicap = min(math.log2(group_size), MOST_OCTAVES)
    most = max((each.octaves for each in movements), default=0.0)
    alone = (most - handicap / 2) / (1 + handicap / MOST_OCTAVES)
    least = octaves_of(WARNING) if any(each.is_warning for each in movements) else 0.0
    in_context = (
        each.octaves / divisor_of(min(each.most_group_size, group_size))
        for each in movements
        if each.most_group_size
    )
    return max(together, alone, least, *in_context, *(each.limit_octaves for each in movements))


def is_at_least(severity: Severity, least: Severity) -> bool:
    return SEVERITIES.index(severity) >= SEVERITIES.index(least)


def _largest_sum(movements: Collection[Movement]) -> float:
    """The greatest sum of capped octaves at any one time. A movement includes both of its ends."""
    capped = [(each, min(each.octaves, MOST_OCTAVES)) for each in movements if each.octaves]
    edges = [(each.start, False, octaves) for each, octaves in capped]
    edges += [(each.end, True, -octaves) for each, octaves in capped]
    return max(accumulate(change for *_, change in sorted(edges)), default=0.0)
