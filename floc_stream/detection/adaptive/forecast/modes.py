"""The shift of a series' level that its unit's mode explains.

A new mode's shift is whatever its first readings show, measured against the forecast, so the line,
the cycles and any open change carry on. A mode that has been seen is expected to shift the level as
it did then, and what lies far from that is left for the checks.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.state import WATCHING

_KEPT = 8

MODES = np.dtype(
    [
        ("values", "<f8", (_KEPT,)),  # The present mode first, and then the latest others.
        ("shifts", "<f8", (_KEPT,)),
        ("variance", "<f8"),  # Of the present shift, while it is being measured.
        ("miss", "<f4"),  # The share of a move by which a remembered shift has typically been off.
        ("move", "<f4"),  # The move that was expected at the last change; 0 once it is measured.
        ("count", "u1"),
        ("left", "u1"),  # Readings that will still refine the present shift.
    ]
)

_MEASURED_OVER = 60  # Readings.
_GATE = 4.0  # Standard deviations.
_FIRST_MISS, _LEAST_MISS, _MISS_MEMORY = 0.05, 0.01, 4
_RECENT = 3  # Readings that stand in for a forecast which the series has left.


@inlined
def shift_of(modes: Row, mode: float) -> float:
    """The present shift, after any change to this mode. NaN is a mode that is not known."""
    if not math.isnan(mode) and (mode != modes["values"][0] or not modes.count):
        _change(modes, mode)
    return modes.shifts[0]


@part
def _change(modes: Row, mode: float) -> None:
    values, place = modes["values"], 0
    while place < modes.count and values[place] != mode:
        place += 1
    is_known = place < modes.count
    shift = modes.shifts[place if is_known else 0]
    modes.move, modes.miss = abs(shift - modes.shifts[0]), modes.miss or _FIRST_MISS
    modes.variance = (max(modes.miss, _LEAST_MISS) * modes.move) ** 2 if is_known else math.inf
    modes.left = _MEASURED_OVER if modes.count else 0
    modes.count = min(modes.count + (not is_known), _KEPT)
    for later in range(min(place, _KEPT - 1), 0, -1):
        values[later], modes.shifts[later] = values[later - 1], modes.shifts[later - 1]
    values[0], modes.shifts[0] = mode, shift


@part
def measure(modes: Row, series: Row, forecast: Forecast) -> None:
    """Refine the present shift by a reading's error, as a Kalman filter does."""
    core, error, noise = series.core, forecast.error, forecast.sigma * forecast.sigma
    is_first, modes.left = modes.left == _MEASURED_OVER, modes.left - 1
    if core.mode != WATCHING or core.suspects & 1:
        # A change is under way, or the line is starting again. The shift must not hide either.
        modes.left, recent = 0, min(core.history.pushed, _RECENT)
        if not (is_first and recent):
            return
        error = forecast.value
        for age in range(recent):
            error -= core.history.value[past.single(core.history, age)] / recent
    if math.isinf(modes.variance):
        modes.shifts[0], modes.variance = modes.shifts[0] + error, noise
        return
    if is_first:
        if modes.move > _GATE * forecast.sigma:
            missed = min(max(abs(error) - forecast.sigma, 0.0) / modes.move, 1.0)
            modes.miss += (max(missed, _LEAST_MISS) - modes.miss) / _MISS_MEMORY
        modes.variance += noise
    total = modes.variance + noise
    if 0 < error * error <= _GATE * _GATE * total:
        modes.shifts[0] += error * modes.variance / total
    if error * error <= _GATE * _GATE * total and total > 0:
        modes.variance *= noise / total
