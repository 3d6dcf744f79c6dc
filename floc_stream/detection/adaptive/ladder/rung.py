"""One rung: its newest three bins, and a line through the bins before them.

Times are seconds on the series' clock, and values are relative to the ladder's origin.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, agreed, clamp, to_half, wide

OLDER = 4
PRECEDENTS = 3

RUNG = np.dtype(
    [
        ("time", "<f8"),  # Of the newest bin.
        ("gaps", "<f4", (2,)),  # From the oldest bin to the middle one, and from that to `time`.
        ("values", "<f4", (3,)),  # Oldest first.
        ("older", "<u2", (OLDER,)),  # Half floats: how far each earlier bin lay above the next.
        ("weight", "<f4"),  # The line's, in bins.
        ("behind", "<f4"),  # From the line's mean time to `time`.
        ("reach", "<f4"),  # The root mean square of its bins' times about that.
        ("level", "<f4"),  # At the mean time.
        ("slope", "<f4"),
        ("spread", "<f4"),  # Of bins about the line.
        ("age", "u1"),  # The bins that the spread rests on.
        ("peak", "<u2"),  # A half float: the largest lasting departure in the present episode.
        ("precedents", "<u2", (PRECEDENTS,)),  # Half floats: the largest past peaks, in order.
        ("held", "u1"),  # Bins in `values`.
        ("paused", "u1"),  # Bins in a row that were over the bar.
        ("lost", "i1"),  # Bins in a row that lay far beyond the spread (+) or far within it (-).
    ]
)

_MEMORY = 24.0  # Bins.
_FEWEST_BINS = 4  # For a line that others can be judged by.
_OLDEST = 255
_CLIP = 4.0  # Spreads.
# A ramp that taught the spread at the full pace would raise its own bar faster than it rose. So
# bins that are this many spreads out, and still moving away, teach at this share of the pace.
# Not so on the wide rungs, whose few bins could not tell a ramp from a random walk.
_CLIMBING, _CLIMBING_PACE = 1.25, 0.1
_SURE_SLOPE = 16.0  # A slope's squared standard errors, at which half of it is trusted.
_LOST_FAR, _LOST_CALM = 12, 24  # Bins in a row, after which the line or the spread is stale.


@inlined
def is_ready(rung: Row) -> bool:
    return rung.weight >= _FEWEST_BINS


@inlined
def restart(rung: Row) -> None:
    """Forget the line and the bins, and keep the habits."""
    rung.weight = rung.behind = rung.reach = rung.level = rung.slope = 0.0
    rung.held = rung.paused = rung.peak = rung.lost = 0


@inlined
def trust_in_slope(rung: Row) -> float:
    """From 0 to 1. A slope that wander could have made would only add to the errors."""
    rise = wide(rung.slope) * rung.reach
    square = rise * rise * rung.weight
    return square / (square + _SURE_SLOPE * rung.spread * rung.spread + 1e-300)


@inlined
def slope_of(rung: Row) -> float:
    return rung.slope * trust_in_slope(rung)


@inlined
def residuals(rung: Row, slope: float) -> tuple[float, float, float]:
    newest = rung.level + slope * rung.behind
    middle = newest - slope * rung.gaps[1]
    oldest = middle - slope * rung.gaps[0]
    return rung.values[0] - oldest, rung.values[1] - middle, rung.values[2] - newest


@inlined
def doubt_at(rung: Row, distance: float, trust: float) -> float:
    """How much the line's own error widens the spread, this far from its mean time."""
    reaches = distance / rung.reach if rung.reach > 0 else 0.0
    return math.sqrt(1 + (1 + trust * reaches * reaches) / rung.weight)


@inlined
def departure(rung: Row) -> float:
    """As much as all three bins depart from the line, so that only what lasts counts."""
    trust = trust_in_slope(rung)
    oldest, middle, newest = residuals(rung, rung.slope * trust)
    lasting = agreed(agreed(oldest, middle), newest)
    # After a long gap the line could be anywhere, even if its slope is not trusted.
    is_remote = rung.behind > 8 * rung.reach
    return lasting / doubt_at(rung, wide(rung.behind), 1.0 if is_remote else trust)


@inlined
def push(rung: Row, time: float, value: float, least: float, holds_means: bool) -> None:
    """Add a bin. The line learns a bin only once it leaves the three, so a change cannot hide.

    Nor does it learn the first few bins that leave while the rung is over its bar.
    """
    if rung.held == 3:
        _retire_oldest(rung, least, holds_means)
    gap = time - rung.time if rung.held else 0.0
    rung.gaps[0], rung.gaps[1] = rung.gaps[1], gap
    rung.values[0], rung.values[1], rung.values[2] = rung.values[1], rung.values[2], value
    rung.time, rung.held = time, min(rung.held + 1, 3)
    rung.behind += gap


@inlined
def _retire_oldest(rung: Row, least: float, holds_means: bool) -> None:
    value, distance = wide(rung.values[0]), wide(rung.behind) - rung.gaps[0] - rung.gaps[1]
    trust = trust_in_slope(rung)
    for place in range(OLDER - 1):
        rung.older[place] = rung.older[place + 1]
    rung.older[OLDER - 1] = to_half(value - rung.values[1] + rung.slope * trust * rung.gaps[0])
    if 0 < rung.paused <= (3 if holds_means else 1):
        return
    if is_ready(rung):
        expected, doubt = (
            rung.level + rung.slope * trust * distance,
            doubt_at(rung, distance, trust),
        )
        error = (value - expected) / doubt
        kept = clamp(error, _CLIP * max(rung.spread, least)) if rung.age else error
        is_climbing = abs(error) > _CLIMBING * max(rung.spread, least) and _moves_away(rung, trust)
        _learn_spread(rung, kept, abs(kept) < abs(error), is_climbing and not holds_means)
        value = expected + kept * doubt
    _fit(rung, distance, value)


@inlined
def _moves_away(rung: Row, trust: float) -> bool:
    """Does each of the three bins lie farther from the line than the one before?"""
    oldest, middle, newest = residuals(rung, rung.slope * trust)
    return oldest * (middle - oldest) > 0 and oldest * (newest - middle) > 0


@inlined
def _learn_spread(rung: Row, error: float, is_clipped: bool, is_climbing: bool) -> None:
    spread, is_climbing = wide(rung.spread), is_climbing and rung.age > _FEWEST_BINS
    rung.age = min(rung.age + 1, _OLDEST)
    pace = min(3 / rung.age, 0.4) if rung.age > 1 else 1.0
    pace *= _CLIMBING_PACE if is_climbing else 1.0
    rung.spread = min(
        math.sqrt(spread * spread * (1 - pace) + pace * error * error), LARGEST_SINGLE
    )
    if is_clipped and not is_climbing:
        rung.lost = min(max(rung.lost, 0) + 1, 100)
    else:
        rung.lost = max(min(rung.lost, 0) - 1, -100) if abs(error) < spread / 16 else 0


@inlined
def _fit(rung: Row, distance: float, value: float) -> None:
    """Least squares in which older bins fade. `distance` is from the line's mean time."""
    weight = rung.weight * (1 - 1 / _MEMORY) + 1 if is_ready(rung) else rung.weight + 1.0
    share = 1 / weight
    error = value - rung.level - rung.slope * distance
    variance = (1 - share) * (wide(rung.reach) * rung.reach + share * distance * distance)
    if variance > 0:
        steeper = (1 - share) * share * distance * error / variance
        rung.slope = clamp(rung.slope + steeper, LARGEST_SINGLE)
    rung.level = clamp(rung.level + share * (value - rung.level), LARGEST_SINGLE)
    rung.behind -= share * distance
    rung.weight, rung.reach = weight, math.sqrt(variance)


@part
def mend(rung: Row) -> None:
    """Start afresh where small steps would take too long: after a step that was no news, say."""
    if rung.lost >= _LOST_FAR:
        rung.weight = rung.reach = rung.slope = 0.0
        rung.lost = 0
    elif rung.lost <= -_LOST_CALM:
        rung.spread /= 8
        rung.lost = 0
