"""Fits a trend to a window of a tier's peaks, and says how far its extension may be off.

    peak = level + slope x (exp(growth x t) - 1) / growth + a random walk + noise

Here t is the time since the window's last peak. With no growth, that is a straight line. With some,
it is a battery's knee or a compounding leak, and with less than none, a cache that levels off.
The walk stands for wander, which makes a slope far less certain than noise does. A Kalman filter
fits each of a few growths and ratios of walk to noise, and the fits are averaged by their
restricted likelihood. Rare steps are taken out first, so a large file or a recharge moves the level
and not the slope.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.limit.peaks import block_at
from floc_stream.detection.adaptive.numeric import float64, median, quantile

_WALKS = (0.1, 1.0, 30.0)  # Besides 0: the walk's variance over one block, in the noise's.
_STEP = 4.0  # A move between two peaks is a step if it is this many times the upper quartile.
_MOST_STEPS = 3  # More in one window are part of the trend, as idle weekends are.
_GROWTHS = (-2.0, -1.0, 1.0, 2.0, 3.5)  # Besides 0: the log of the last slope over the first.
_GROWTH_ODDS = 0.1  # The prior odds of each against a straight line.
_ROUNDING = 1e-6  # Of a height, which has 32 bits.


class Line(NamedTuple):
    level: float
    """At the time `pivot`, where its error does not depend on the slope's."""
    pivot: float
    slope: float
    slope_variance: float
    level_variance: float
    noise_variance: float
    walk_variance: float
    """For each second after the window."""


class Trend(NamedTuple):
    line: Line
    """For a curve, its tangent at the last peak."""
    growth: float
    """A second."""
    growth_doubt: float
    first: float
    """The times of the window's first and last peak."""
    last: float
    unbroken: float
    """The seconds since the window began, or since its last step down."""
    least_slope: float
    """The lesser of the slopes of the window's two halves."""
    of_troughs: bool
    """True if it was fitted to the blocks' lowest heights, in place of their peaks."""


@allocating
def fit(
    tier: Row, count: int, width: float, resolution: float, of_troughs: bool, may_curve: bool
) -> Trend:
    """Fit the latest `count` complete blocks. `resolution` is one step of a coarse sensor."""
    times, peaks = np.empty(count), np.empty(count)
    for index in range(count):
        block = block_at(tier, count - index)
        times[index], peaks[index] = block.time, block.peak
        if of_troughs:  # A rising series has its trough early in the block.
            times[index] = (math.floor(block.time / width) + 0.1) * width
            peaks[index] = min(block.before, block.after)
    fell_at = _remove_steps(times, peaks, resolution)
    first, last, half = times[0], times[-1], count // 2

    line, evidence = _fit_curve(times, peaks, 0.0)
    growth = squared_growth = 0.0
    for number in range(len(_GROWTHS) * may_curve):
        tried = _GROWTHS[number] / (last - first)
        other, own = _fit_curve(times, peaks, tried)
        share, evidence = _weigh(evidence, own + math.log(_GROWTH_ODDS))
        line = _blend(line, other, share)
        growth += share * (tried - growth)
        squared_growth += share * (tried**2 - squared_growth)

    early = (peaks[half] - peaks[0]) / (times[half] - first)
    late = (peaks[-1] - peaks[half]) / (last - times[half])
    doubt = math.sqrt(max(squared_growth - growth**2, 0.0))
    return Trend(line, growth, doubt, first, last, last - fell_at, min(early, late), of_troughs)


@allocating
def depth_of(tier: Row, count: int, width: float, slope: float, share: float) -> float:
    """A quantile of how far the series falls within each of the latest blocks, against a slope."""
    depths = np.empty(count)
    for index in range(count):
        block = block_at(tier, count - index)
        risen = slope * (block.time % width)
        depths[index] = float64(block.peak) - min(block.before + risen, block.after)
    return quantile(depths, share)


@part
def variance_at(trend: Trend, time: float) -> float:
    """The variance of a peak at this time, about the line."""
    line = trend.line
    walked = line.walk_variance * (time - trend.last)
    tilted = line.slope_variance * (time - line.pivot) ** 2
    return line.level_variance + line.noise_variance + walked + tilted


@allocating
def _remove_steps(times: np.ndarray, peaks: np.ndarray, resolution: float) -> float:
    """Move the peaks before each step, so that they join those after it.

    Returns the time of the last step down, or else the first time.
    """
    count = len(times) - 1
    rates, moves, sizes = np.empty(count), np.empty(count), np.empty(count)
    for index in range(count):
        rates[index] = (peaks[index + 1] - peaks[index]) / (times[index + 1] - times[index])
    slope = median(rates)
    for index in range(count):
        moves[index] = (rates[index] - slope) * (times[index + 1] - times[index])
        sizes[index] = abs(moves[index])
    largest, shift = max(_STEP * quantile(sizes, 0.75), 1.5 * resolution), 0.0
    fell_at, steps = times[0], 0
    for size in sizes:
        steps += int(size > largest)
    for index in range(count - 1, -1, -1):
        shift += moves[index] * (sizes[index] > largest and steps <= _MOST_STEPS)
        peaks[index] += shift
        if moves[index] < -largest:
            fell_at = max(fell_at, times[index])
    return fell_at


@allocating
def _fit_curve(times: np.ndarray, peaks: np.ndarray, growth: float) -> tuple[Line, float]:
    """The tangent at the last peak, averaged over the walks, and its log likelihood."""
    shape, last, span = np.empty(len(times)), times[-1], times[-1] - times[0]
    for index, time in enumerate(times):
        shape[index] = last + math.expm1(growth * (time - last)) / growth if growth else time
    line, evidence = _filter(times, shape, peaks, 0.0)
    for walk in _WALKS:
        other, own = _filter(times, shape, peaks, walk * (len(times) - 1) / span)
        share, evidence = _weigh(evidence, own)
        line = _blend(line, other, share)
    # The restricted likelihood depends on the shape's scale, which must not favour a growth.
    return line, evidence + math.log(last - shape[0])


@part
def _weigh(evidence: float, added: float) -> tuple[float, float]:
    """Of two log likelihoods: the second's share, and the log of their sum."""
    both = max(evidence, added) + math.log1p(math.exp(-abs(evidence - added)))
    return math.exp(added - both), both


@part
def _filter(
    times: np.ndarray, shape: np.ndarray, peaks: np.ndarray, walk: float
) -> tuple[Line, float]:
    """The line and its log likelihood, if the walk adds `walk` noise variances a second.

    The same filter runs on the peaks and on `shape`, which is their times as the growth bends them.
    The slope is the regression of the one series of innovations on the other.
    """
    level, pivot, doubt = peaks[0], shape[0], 1.0
    of_times = of_both = of_peaks = 0.0
    determinant = 1.0
    for index in range(1, len(times)):
        doubt += walk * (times[index] - times[index - 1])
        later, higher, variance = shape[index] - pivot, peaks[index] - level, doubt + 1
        of_times += later * later / variance
        of_both += later * higher / variance
        of_peaks += higher * higher / variance
        determinant *= variance
        doubt /= variance  # This is also the filter's gain.
        level, pivot = level + doubt * higher, pivot + doubt * later
    slope, freedom = of_both / of_times, len(times) - 2
    least = (_ROUNDING * max(abs(peaks[0]), abs(peaks[-1]))) ** 2 + 1e-80
    noise = max((of_peaks - slope * of_both) / freedom, least)
    evidence = -(math.log(determinant * of_times) + freedom * math.log(noise)) / 2
    return Line(level, pivot, slope, noise / of_times, noise * doubt, noise, noise * walk), evidence


@part
def _blend(one: Line, other: Line, share: float) -> Line:
    """The mean of two lines, of which `other` has this share."""
    rest, steeper = 1 - share, other.slope - one.slope
    return Line(
        rest * one.level + share * other.level,
        rest * one.pivot + share * other.pivot,
        rest * one.slope + share * other.slope,
        rest * one.slope_variance + share * other.slope_variance + rest * share * steeper**2,
        rest * one.level_variance + share * other.level_variance,
        rest * one.noise_variance + share * other.noise_variance,
        rest * one.walk_variance + share * other.walk_variance,
    )
