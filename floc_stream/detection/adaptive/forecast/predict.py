"""What the forecast expects of a record, and how far off it may ordinarily be."""

import math
from typing import NamedTuple

from floc_stream.compiled import Row, inlined
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles.learning import LARGEST_USUAL
from floc_stream.detection.adaptive.forecast.line import leverage, predict
from floc_stream.detection.adaptive.forecast.noise import marginal_sigma
from floc_stream.detection.adaptive.state import STARTING

# The relative errors of a float, and of a line after millions of updates. A series with no noise
# would else raise alarms on them.
_FLOAT_ERROR, _FIT_ERROR = 1e-15, 2e-11
_LEAST_SIGMA = 1e-290
_MOSTLY_CONSTANT = 0.5  # The share of values that are repeats.


class Forecast(NamedTuple):
    """A record beside its forecast. Values lack the cycle, and are relative to the origin."""

    reading: float
    """In the series' own units, or a counter's rate."""
    cyclic: float
    """The cycle's part of the reading."""
    value: float
    residual: float
    """From the line."""
    error: float
    """From the line and the wander around it: the whole forecast's error."""
    sigma: float
    """The noise's standard deviation."""
    leverage_factor: float
    """The factor by which the line's own error widens `sigma`: sqrt(1 + leverage)."""
    least_sigma: float
    """Smaller errors may be rounding, or the cycle's own."""


@inlined
def forecast_for(series: Row, reading: float, cyclic: float) -> Forecast:
    core = series.core
    on_line, value = predict(core.line, core.clock), reading - cyclic - core.origin
    if core.mode == STARTING:
        sigma = marginal_sigma(core.noise)
        return Forecast(reading, cyclic, value, math.nan, math.nan, sigma, 1.0, 0.0)
    rounding = _FLOAT_ERROR * (abs(core.origin) + abs(cyclic)) + _FIT_ERROR * abs(on_line)
    least = rounding + abs(core.line.slope) + series.calendar.coarseness + _LEAST_SIGMA
    core.noise.sigma = max(core.noise.sigma, least)
    leverage_factor, residual = math.sqrt(1 + leverage(core.line, core.clock)), value - on_line
    sigma = marginal_sigma(core.noise)
    return Forecast(
        reading, cyclic, value, residual, residual - core.wander, sigma, leverage_factor, least
    )


@inlined
def negligible(series: Row, level: float) -> float:
    """The size below which a move is tiny beside both the level and the daily amplitude.

    For a series that is mostly constant, the level alone decides.
    """
    beside_level = tuned.TINY_OF_LEVEL * abs(level)
    if series.core.noise.repeat_rate > _MOSTLY_CONSTANT:
        return beside_level
    day = series.calendar.day
    return min(beside_level, tuned.TINY_OF_RANGE * LARGEST_USUAL * day.unit * day.in_use)


@inlined
def within_range(core: Row, level: float) -> float:
    """Clamp a level to the range of all readings. A forecast can overshoot, as to below zero."""
    return min(max(level, core.lowest), core.highest)


@inlined
def has_run_away(core: Row, forecast: Forecast) -> bool:
    """True if the line has left the series behind, as it does when a steep ramp turns back."""
    expected = forecast.reading - forecast.error
    beyond = max(expected - core.highest, core.lowest - expected)
    room = tuned.RUNAWAY * (core.highest - core.lowest) + tuned.OFF_THE_LINE * forecast.sigma
    if not beyond > room:
        return False
    # If the slope does not explain the overshoot, the cycle does, and a new line would not mend it.
    return abs(core.line.slope * (core.clock - core.line.mean_time)) > beyond
