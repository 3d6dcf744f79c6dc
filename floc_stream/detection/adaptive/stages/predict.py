"""Predict: what the cycle and the baseline expect of a record, and how far off it may well be."""

import math
from typing import NamedTuple

from floc_stream.compiled import Row, inlined
from floc_stream.detection.adaptive.line import leverage, predict
from floc_stream.detection.adaptive.noise import marginal_sigma


class Forecast(NamedTuple):
    expected: float
    """Relative to the origin, and without the cycle."""
    spread: float
    """The noise's standard deviation."""
    doubt: float
    """How much the baseline's own error widens that."""
    least_sigma: float
    """Smaller errors may be rounding, or the cycle's own."""


@inlined
def forecast(core: Row, cyclic: float, coarseness: float) -> Forecast:
    line, expected = core.line, predict(core.line, core.clock)
    rounding = 1e-15 * (abs(core.origin) + abs(cyclic)) + 2e-11 * abs(expected) + abs(line.slope)
    least = rounding + coarseness + 1e-290
    core.noise.sigma = max(core.noise.sigma, least)
    doubt = math.sqrt(1 + leverage(line, core.clock))
    return Forecast(expected, marginal_sigma(core.noise), doubt, least)


@inlined
def cycle_caution(calendar: Row) -> float:
    """A profile's errors last for a whole slot, so they widen long sums by this factor."""
    profile = calendar.week if calendar.week.in_use else calendar.day
    return math.sqrt(1 + 1 / min(profile.periods, 13)) if profile.in_use else 1.0
