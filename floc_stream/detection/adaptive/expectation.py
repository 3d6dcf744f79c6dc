"""The forecast and its band, as users see them. A spike is measured against this same band."""

import math

import numpy as np

from floc_stream.compiled import Row, kernel, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.spike import least_ordinary, ordinary_error
from floc_stream.detection.adaptive.forecast.band import width_of
from floc_stream.detection.adaptive.forecast.noise import is_stuck
from floc_stream.detection.adaptive.forecast.predict import Forecast, forecast_for, within_range
from floc_stream.detection.adaptive.state import ALARMED


@part
def describe(series: Row, forecast: Forecast, parameters: Row, row: Row) -> None:
    """Fill in an EXPECTATION."""
    core, band = series.core, series.band
    row.value, row.is_rate = forecast.reading, series.counter.is_recognised or parameters.counter
    row.expected = row.low = row.high = math.nan
    if math.isnan(forecast.error) or core.seen < parameters.blind:
        return
    expected = forecast.reading - forecast.error
    if core.mode == ALARMED:  # The wander follows a change, but the alarm measures from before it.
        expected += series.latest.reference - core.wander
    row.expected = expected
    # If the forecast lies outside the range of all readings, the band stretches to that range.
    nearest = within_range(core, expected) if core.has_range else expected
    # The line learns nothing from a stuck value, so its own error would grow for as long as that
    # lasts. Only a reading that moves again is judged with that error.
    is_repeat = is_stuck(core.noise) and forecast.reading == core.noise.last_value
    leverage_factor = 1.0 if is_repeat else forecast.leverage_factor
    for side in (judge.FALLS, judge.RISES):
        reach = reach_of(series, side, expected, forecast.sigma, parameters)
        reach = max(reach * leverage_factor, 1.0 * series.calendar.leeway)
        if core.mode == ALARMED and side == judge.side_of(series.alarm.direction):
            # A change that lasts is held to a nearer edge than a single record is.
            reach = min(reach, parameters.min_ratio * series.alarm.ordinary * width_of(band))
        if side == judge.FALLS:
            row.low = min(expected, nearest) - reach
        else:
            row.high = max(expected, nearest) + reach


@part
def reach_of(series: Row, side: int, expected: float, sigma: float, parameters: Row) -> float:
    """How far the band reaches from the forecast. `sigma` serves until the band has its own."""
    band = series.band
    noise = tuned.BAND_SIGMAS * (band.sigma if band.errors else sigma)
    least = least_ordinary(series, expected)
    return ordinary_error(band, band.memories, side, noise, least, parameters) * width_of(band)


@kernel
def of_latest(parameter_row: np.ndarray, states: np.ndarray, rows: np.ndarray) -> None:
    """Fill in an EXPECTATION of each state's latest record.

    `states` must be copies, since a forecast may adjust the noise.
    """
    for index in range(len(rows)):
        series = states[index]
        latest = series.latest
        reading = latest.reading if latest.is_known else math.nan
        forecast = forecast_for(series, reading, series.calendar.offset + latest.cyclic)
        describe(series, forecast, parameter_row[0], rows[index])
