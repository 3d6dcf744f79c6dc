"""What the detector keeps of a series in context, and how it takes a step's context in."""

import math

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import restart, tuned
from floc_stream.detection.adaptive.checks.floc.drift import ANCHOR
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY
from floc_stream.detection.adaptive.forecast.modes import MODES
from floc_stream.detection.adaptive.forecast.noise import marginal_sigma, working_sigma
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp
from floc_stream.detection.method import BY_HISTORY

SECTION = "in_context"
IN_CONTEXT = np.dtype(
    [
        ("modes", MODES),
        ("anchor", ANCHOR),
        ("relearning_until", "<i8"),
        ("judged_at", "<i8"),  # The clock at its last judged step.
        ("resumed_index", "<i8"),  # The first step after its last stop,
        ("resumed_doubt", "<f4"),  # and how far off that could ordinarily be.
        ("resume_error", "<f4"),  # The mean error of such steps, beyond their noise.
        ("stops", "u1"),
    ]
)

_STOP_SPACINGS = 10  # A longer time between judged steps is a stop.
_STOP_MEMORY, _FIRST_STOPS, _YOUNG_STEPS = 12, 3, 300
_RESUME_DOUBT = 2.0  # Mean errors.


@part
def note(own: Row, series: Row, context: Row) -> None:
    """Put what the checks need of a STEP_CONTEXT in the series' `latest`."""
    core, latest = series.core, series.latest
    latest.is_explained = context.basis != BY_HISTORY
    if context.restarts:
        core.seen, core.has_changed, own.modes.count, own.anchor.cycles = 1, False, 0, 0
        own.relearning_until = core.clock + tuned.YOUNG_DAYS * DAY * (not latest.is_explained)
    latest.is_relearning = core.clock < own.relearning_until
    sigmas = tuned.RELEARNING_DOUBT if latest.is_relearning else tuned.CONTEXT_DOUBT
    latest.doubt = min(max(context.doubt, sigmas * marginal_sigma(core.noise)), LARGEST_SINGLE)
    latest.most_wander = own.anchor.wander if own.anchor.cycles else math.inf
    latest.excused, latest.group = clamp(context.excused, LARGEST_SINGLE), context.group
    latest.has_group, latest.apart = not math.isnan(context.apart), clamp(context.apart, 1e30)
    if core.has_range and not math.isnan(context.expected):
        # Its context may take it where it has not been, which the checks would else doubt.
        core.lowest = min(core.lowest, context.expected)
        core.highest = max(core.highest, context.expected)
    restart.follow_stop(core)


@part
def note_resuming(own: Row, series: Row, forecast: Forecast, step: Row) -> bool:
    """Allow for how far a series ordinarily wanders while it is stopped, as with the weather.

    Returns whether the forecast has been moved to this reading.
    """
    core, latest = series.core, series.latest
    has_stopped = core.clock - own.judged_at > _STOP_SPACINGS * series.cadence.spacing > 0
    own.judged_at, is_ordinary = core.clock, False
    if has_stopped and not math.isnan(forecast.error):
        noise = working_sigma(core.noise)
        error = min(max(abs(forecast.error) - 2 * noise, 0.0), LARGEST_SINGLE)
        own.stops = min(own.stops + 1, _STOP_MEMORY)
        # A young series has the benefit of the doubt, as has one that wanders at its first stops.
        is_trusted = own.stops <= _FIRST_STOPS and core.noise.correlation > tuned.SMOOTH / 2
        is_trusted |= step.index < _YOUNG_STEPS
        usual = max(1.0 * own.resume_error, error * is_trusted)
        own.resumed_index, own.resumed_doubt = step.index, _RESUME_DOUBT * usual
        is_ordinary = error < 2 * own.resumed_doubt
        own.resume_error += (min(error, 4 * usual + noise) - own.resume_error) / own.stops
        core.wander = clamp(core.wander + forecast.error * is_ordinary, LARGEST_SINGLE)
    latest.resumed_index, latest.resumed_doubt = own.resumed_index, own.resumed_doubt
    return is_ordinary
