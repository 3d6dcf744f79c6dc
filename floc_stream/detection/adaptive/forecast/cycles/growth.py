"""After a jump, has the cycle grown with the level, or only moved with it?

Traffic that rises by a third rises more at noon than at night, and a thermometer's offset does
not. The records that follow the jump decide, as soon as the two would differ.
"""

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles.calendar import is_in_use
from floc_stream.detection.adaptive.numeric import clamp, float64, from_bfloat16, to_bfloat16

_SHARE_VARIANCE = 0.05  # The jump's share is itself an estimate, with this relative variance.

GROWTH = np.dtype(
    [
        ("level", "<f8"),  # After the jump, without the cycle.
        ("pivot", "<f4"),  # The cycle at the jump.
        ("share", "<f4"),  # The jump over the value before it. 0 when there is nothing to decide.
        ("evidence", "<f4"),  # The log likelihood ratio for growth.
    ]
)


@part
def note_jump(growth: Row, calendar: Row, cyclic: float, level: float, size: float) -> None:
    """Begin to test whether a jump has scaled the cycle.

    `level` is where the series would be now without the jump, and without the cycle.
    """
    before = level + cyclic
    # A fall by more than half is an outage, after which the old cycle is likely to come back.
    is_plausible = is_in_use(calendar) and before > 0 and -0.5 * before <= size <= before
    growth.share = size / before if is_plausible else 0.0
    growth.level, growth.pivot, growth.evidence = level + size, cyclic - calendar.offset, 0.0


@part
def follow_trend(growth: Row, calendar: Row, periods: float) -> None:
    """Move the level along the trend, which would else be mistaken for evidence about growth."""
    growth.level += calendar.day.rise * periods


@part
def weigh(growth: Row, calendar: Row, cyclic: float, reading: float, sigma: float) -> bool:
    """Take a record into account. Returns whether that has scaled the cycle."""
    effect = growth.share * (cyclic - calendar.offset - growth.pivot)
    profile = calendar.week if calendar.week.in_use else calendar.day
    uncertainty = max(sigma, profile.typical_error)
    if abs(effect) <= uncertainty:
        return False
    excess = reading - cyclic - growth.level - effect / 2
    variance = uncertainty * uncertainty + _SHARE_VARIANCE * effect * effect
    growth.evidence += clamp(excess * effect / variance, tuned.GROWTH_A_RECORD)
    if growth.evidence >= tuned.GROWTH_DECISIVE:
        _scale(calendar, 1.0 + growth.share, float64(growth.share) * growth.pivot)
    if abs(growth.evidence) >= tuned.GROWTH_DECISIVE:
        growth.share = 0.0
    return growth.evidence >= tuned.GROWTH_DECISIVE


@part
def _scale(calendar: Row, factor: float, already_counted: float) -> None:
    for profile in (calendar.day, calendar.week):
        profile.unit *= factor
        profile.level -= already_counted * profile.in_use
    calendar.offset -= already_counted
    calendar.value *= factor
    calendar.slope *= factor
    calendar.week_rest *= factor
    calendar.week_slope *= factor


@part
def rescale(calendar: Row, day: np.ndarray, week: np.ndarray, factor: float) -> None:
    """Restate the cycles in another unit. The segments that are being filled are dropped."""
    _scale(calendar, factor, 0.0)
    calendar.offset *= factor
    calendar.day_slope *= factor
    calendar.leeway *= factor
    calendar.coarseness *= factor
    for profile, segments in ((calendar.day, day), (calendar.week, week)):
        profile.level *= factor
        profile.rise *= factor
        profile.typical_error *= factor
        profile.typical_roughness *= factor
        profile.last_error = profile.count = 0
        for segment in segments:
            segment.error = to_bfloat16(factor * from_bfloat16(segment.error))
