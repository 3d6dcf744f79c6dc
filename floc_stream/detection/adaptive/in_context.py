"""What the detector keeps of a series in context, and how it takes a step's context in."""

import math

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import restart, tuned
from floc_stream.detection.adaptive.checks.floc.drift import ANCHOR
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY
from floc_stream.detection.adaptive.forecast.modes import MODES
from floc_stream.detection.adaptive.forecast.noise import marginal_sigma
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp
from floc_stream.detection.method import BY_HISTORY

SECTION = "in_context"
IN_CONTEXT = np.dtype([("modes", MODES), ("anchor", ANCHOR), ("relearning_until", "<i8")])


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
