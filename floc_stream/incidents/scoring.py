"""How bad an incident is: its score from 0 to 100, and its severity.

    octaves  = -log2(1 - event's score / 100)
    together = (sum of min(octaves, cap) of the series that move at one time) / group size ** 0.4
    alone    = the most octaves of any one series - a handicap
    score    = 100 * (1 - 2 ** -max(together, alone))

So a series with no others in its group keeps its event's score, up to the cap.
"""

import math
from collections.abc import Collection
from itertools import accumulate

from floc_stream.incidents.model import Movement, Severity

# The lowest score of each severity. A series that stands alone warns with any event.
WARNING, CRITICAL = 50.0, 82.0
# Octaves. One wild series should not outweigh several that moved together.
MOST_OCTAVES = 4.0
# A larger group has more series that move by chance. At 1 the strength would be a mean.
GROUP_SIZE_POWER = 0.4
# Octaves. However large its group is, one series that is this much further out counts by itself.
ALONE_HANDICAP = 4.0


def octaves_of(event_score: float) -> float:
    """How many doublings the change is above what its series ordinarily does."""
    return -math.log2(min(max(1 - event_score / 100, 1e-3), 1.0))


def score_of(movements: Collection[Movement], group_size: int) -> float:
    """`movements` has one for each series. A change with no score counts as exactly a warning."""
    strength = _largest_sum(movements) / group_size**GROUP_SIZE_POWER
    alone = max((each.octaves for each in movements), default=0.0) - ALONE_HANDICAP
    strength = max(strength, alone)
    least = WARNING if any(each.is_unscored for each in movements) else 0.0
    return max(round(100 * (1 - 2**-strength), 1), least)


def severity_of(score: float) -> Severity:
    return "critical" if score >= CRITICAL else "warning" if score >= WARNING else "info"


def _largest_sum(movements: Collection[Movement]) -> float:
    """Of the octaves at any one time. A movement includes both of its ends."""
    capped = [(each, min(each.octaves, MOST_OCTAVES)) for each in movements if each.octaves]
    edges = [(each.start, False, octaves) for each, octaves in capped]
    edges += [(each.end, True, -octaves) for each, octaves in capped]
    return max(accumulate(change for *_, change in sorted(edges)), default=0.0)
