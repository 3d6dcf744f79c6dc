"""What a series forgets and keeps when its cycle, its noise, its cadence or its units change."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.checks.floc import scales as floc
from floc_stream.detection.adaptive.forecast import band as bands
from floc_stream.detection.adaptive.forecast.baseline import start_over
from floc_stream.detection.adaptive.forecast.cycles.growth import rescale
from floc_stream.detection.adaptive.forecast.cycles.learning import LARGEST_USUAL
from floc_stream.detection.adaptive.forecast.line import leverage
from floc_stream.detection.adaptive.forecast.noise import lasting_sigma, marginal_sigma, relearn
from floc_stream.detection.adaptive.forecast.outliers import local_sigma
from floc_stream.detection.adaptive.numeric import TINY
from floc_stream.detection.adaptive.state import STARTING
from floc_stream.detection.method import NOT_FAR_YET, WANTED


@part
def new_line(series: Row, keeps_slope: bool) -> None:
    """Fit a new line to the next records. The judge's memories stay as they are."""
    start_over(series.core, keeps_slope)
    series.growth.share = 0.0
    if series.changes.reason == NOT_FAR_YET:
        series.changes.reason = WANTED


@part
def follow_cycle(series: Row, scales: np.ndarray, had_day: bool, had_week: bool) -> None:
    """Start a new line, because a cycle has come into use, gone out of it, or moved by an hour."""
    calendar, band = series.calendar, series.band
    new_line(series, had_day == calendar.day.in_use)
    # No cycle explains the part of the errors that is new with each record.
    least_sigma = min(band.sigma, series.core.noise.sigma)
    for profile, was_used in ((calendar.day, had_day), (calendar.week, had_week)):
        if profile.in_use and not was_used:
            # Much of what was ordinary was the cycle itself.
            kept, height = (
                tuned.KEPT_WITH_CYCLE * (1 - profile.benefit),
                2.0 * LARGEST_USUAL * profile.unit,
            )
            series.changes.line_error *= kept
            floc.shrink(scales, kept, height)
            bands.shrink(band, kept, height)
    band.sigma = max(band.sigma, least_sigma)


@part
def follow_growth(series: Row) -> None:
    """Start a new line, because the last jump has scaled the cycle and the level no longer fits."""
    changes = series.changes
    new_line(series, True)
    changes.line_error = max(
        1.0 * changes.line_error, tuned.GROWTH_LINE_ERROR * abs(changes.open_size)
    )


@inlined
def follow_stop(core: Row) -> None:
    """Drop a slope that is not plain, before it is extended over a stop longer than its line."""
    if core.mode != STARTING and leverage(core.line, core.clock) > 1:
        standard_error = lasting_sigma(core.noise) / math.sqrt(core.line.spread + TINY)
        core.line.slope *= abs(core.line.slope) > tuned.PLAIN_SLOPE * standard_error


@part
def follow_calm(series: Row, scales: np.ndarray, old_sigma: float) -> None:
    """Reset the scales after the noise has shrunk far and the line has started again.

    The scales of a series that is not restless forget what they learnt from the old noise. The band
    and a restless series keep it, since the noise may come back at the same hour tomorrow.
    """
    floc.restart(scales)
    if series.core.restless < tuned.RESTLESS:
        floc.shrink(scales, 1e-6, old_sigma)


@part
def follow_cadence(series: Row, scales: np.ndarray) -> None:
    """Learn the noise again, since records come far more often. The line and the cycles stay."""
    core, noise = series.core, series.core.noise
    old_sigma = marginal_sigma(noise)
    relearn(noise, max(old_sigma, local_sigma(core)))
    noise.raw_correlation = noise.correlation_weight = noise.correlation = 0.0
    series.band.errors = 0
    floc.shrink(scales, 1.0, 0.0)
    for scale in scales:
        for memory in scale.memories:
            memory.excess = max(memory.excess, tuned.QUICKENED_EXCESS * old_sigma)
    core.restless = 1.0


@part
def change_units(
    series: Row, scales: np.ndarray, day: np.ndarray, week: np.ndarray, factor: float
) -> None:
    """Forget what was learnt, because the readings have another unit.

    The cycles take days to learn, so they are kept if the `factor` between the units is known. It
    is 0 for a switch between values and rates.
    """
    new_line(series, False)
    floc.shrink(scales, 0.0, math.inf)
    bands.shrink(series.band, 0.0, math.inf)
    noise, calendar = series.core.noise, series.calendar
    noise.resolution = noise.raw_correlation = noise.correlation_weight = noise.correlation = 0.0
    noise.sigma, series.core.has_range = 0.0, False
    series.changes.open_size = 0.0
    if factor:
        series.changes.line_error = 0.0
        rescale(calendar, day, week, factor)
        return
    calendar.offset = calendar.coarseness = calendar.hours_ahead = 0
    calendar.value = calendar.slope = calendar.day_slope = calendar.leeway = 0.0
    calendar.has_begun = False
    for profile, segments in ((calendar.day, day), (calendar.week, week)):
        profile.periods = profile.closed = profile.count = profile.in_use = 0
        profile.unit = profile.rise = profile.typical_roughness = 0.0
        for index in range(len(segments)):
            segments[index].usual = segments[index].error = segments[index].marks = 0
