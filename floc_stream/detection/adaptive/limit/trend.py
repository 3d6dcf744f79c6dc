"""Fits a line to a window of a tier's peaks, and says how far its extension may be off.

    peak = level + slope x time + a random walk + noise

The walk stands for wander, which makes a slope far less certain than noise does. A Kalman filter
fits the line for each of a few ratios of walk to noise, and the fits are averaged by their
restricted likelihood. Steps are taken out first, so a large file or a recharge moves the level and
not the slope.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.limit.peaks import block_at
from floc_stream.detection.adaptive.numeric import TINY, float64, median, quantile

_WALKS = (0.1, 1.0, 30.0)  # Besides 0: the walk's variance over one block, in the noise's.
_STEP = 4.0  # A move between two peaks is a step if it is this many times the upper quartile.
_BENT = 1.4  # Standard errors, by which the halves of a window must differ to show a bend.
_BENT_BLOCKS = 16  # A shorter window shows none.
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
    first: float
    """The times of the window's first and last peak."""
    last: float
    climb: float
    """How far the line has risen since the window began, or since its last step down."""
    least_slope: float
    """The lesser of the slopes of the window's two halves."""
    bend: float
    """How much steeper the second half is than the first, as far as that is beyond chance."""
    depth: float
    """How far the series usually falls within a block, against the line."""


@allocating
def fit(tier: Row, count: int, width: float, resolution: float) -> Trend:
    """Fit the latest `count` complete blocks. `resolution` is one step of a coarse sensor."""
    times, peaks, depths = np.empty(count), np.empty(count), np.empty(count)
    for index in range(count):
        block = block_at(tier, count - index)
        times[index], peaks[index] = block.time, block.peak
    fell_at = _remove_steps(times, peaks, resolution)
    spacing = (times[-1] - times[0]) / (count - 1)

    line, evidence = _filter(times, peaks, 0.0)
    for walk in _WALKS:
        other, own = _filter(times, peaks, walk / spacing)
        both = max(evidence, own) + math.log1p(math.exp(-abs(evidence - own)))
        line, evidence = _blend(line, other, math.exp(own - both)), both

    for index in range(count):
        block = block_at(tier, count - index)
        risen = max(line.slope, 0.0) * (block.time % width)
        depths[index] = float64(block.peak) - min(block.before + risen, block.after)
    half = count // 2
    early = (peaks[half] - peaks[0]) / (times[half] - times[0])
    late = (peaks[-1] - peaks[half]) / (times[-1] - times[half])
    span = times[-1] - times[0]
    chance = 4 * line.walk_variance / span + 24 * line.noise_variance / span**2
    bend = (late - early) * max(1 - _BENT**2 * chance / ((late - early) ** 2 + TINY), 0.0)
    climb = line.slope * (times[-1] - fell_at)
    return Trend(
        line,
        times[0],
        times[-1],
        climb,
        min(early, late),
        bend * (count >= _BENT_BLOCKS),
        median(depths),
    )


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
    fell_at = times[0]
    for index in range(count - 1, -1, -1):
        shift += moves[index] * (sizes[index] > largest)
        peaks[index] += shift
        if moves[index] < -largest:
            fell_at = max(fell_at, times[index])
    return fell_at


@part
def _filter(times: np.ndarray, peaks: np.ndarray, walk: float) -> tuple[Line, float]:
    """The line and its log likelihood, if the walk adds `walk` noise variances a second.

    The same filter runs on the peaks and on their times, and the slope is the regression of the one
    series of innovations on the other.
    """
    level, pivot, doubt = peaks[0], times[0], 1.0
    of_times = of_both = of_peaks = 0.0
    determinant = 1.0
    for index in range(1, len(times)):
        doubt += walk * (times[index] - times[index - 1])
        later, higher, variance = times[index] - pivot, peaks[index] - level, doubt + 1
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
    rest = 1 - share
    return Line(
        rest * one.level + share * other.level,
        rest * one.pivot + share * other.pivot,
        rest * one.slope + share * other.slope,
        rest * one.slope_variance + share * other.slope_variance,
        rest * one.level_variance + share * other.level_variance,
        rest * one.noise_variance + share * other.noise_variance,
        rest * one.walk_variance + share * other.walk_variance,
    )
