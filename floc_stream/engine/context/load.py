"""The part of a reading that its unit's loads explain.

    explained = intercept + the sum, over all segments, of slope x (the load's share of it - mean)

So the curve is piecewise linear in each load. A load's segments are of one width, which doubles
whenever the load leaves them. A few further slopes are on how far the first load is from its recent
means, for a series that follows it with a lag, as a temperature does.

A Kalman filter learns the slopes. They are uncertain where the load has not been, and there the
reading is learnt from and not judged. Each segment also knows how far off the curve is in it.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.engine.context import tracking
from floc_stream.engine.context.settings import MOST_GIVEN

_LAGS = (3, 9, 27, 81)  # Readings that the first load's recent means remember.
SLOPES = 16 + len(_LAGS)  # The lags' come first.
_SEGMENTS = (0, 12, 8, 4, 4)  # For each load, by the number of loads. Each must be even.

_AXIS = np.dtype(
    [
        ("value", "<f8"),  # The load, as the caller has set it.
        ("start", "<f8"),
        ("width", "<f8"),  # Of a segment; 0 until the load has moved.
        ("lowest", "<f8"),  # The range that has been seen.
        ("highest", "<f8"),
        ("steady", "<f8"),  # The load without its own noise, which would pull a slope towards 0.
        ("noise", "<f8"),  # Its mean distance from that.
    ]
)

LOAD = np.dtype(
    [
        ("axes", _AXIS, (MOST_GIVEN,)),
        ("intercept", "<f8"),
        ("slopes", "<f8", (SLOPES,)),
        ("lagged", "<f8", (len(_LAGS),)),  # The first load's recent means.
        ("means", "<f8", (SLOPES,)),
        ("covariance", "<f8", (SLOPES, SLOPES)),
        ("errors", "<f8", (SLOPES,)),  # The standard deviation of the errors in each segment.
        ("doubt", "<f8"),  # How far off the curve may be at the latest loads.
        ("track", tracking.TRACK),
        ("last_error", "<f8"),
        (
            "shortening",
            "<f4",
        ),  # The logarithm of the factor by which the level's memory is shorter.
        ("age", "<u2"),  # Readings that the curve was sure of.
        ("wild_run", "u1"),
        ("has_begun", "?"),
    ]
)

_MEMORY, _NOISE_MEMORY, _STEADY_MEMORY, _ERROR_MEMORY = 256, 32, 8, 256  # Readings.
_FAR_MEMORY = 4  # A bend in a segment shows in few readings, and must be remembered from those.
_LEAST_MEMORY, _SHORTENING, _LENGTHENING = 3, 0.03, 1.4
_YOUTH = 300  # Readings, after which a young curve may still be off by a sigma.
_MOVED_NOISES, _MOVED_SEGMENTS = 4.0, 0.125  # A load that moves by either has really moved.
# A load that is so many times its range away may be a sensor's glitch, which must not coarsen the
# segments. It is believed after a few readings.
_WILD_RANGES, _WILD_RUN = 4.0, 8
_SLOPE_DRIFT = 1e-4  # The share by which a slope may change at each reading.
_MODE_DOUBT = 0.2  # And all of them together at a change of mode.
_MOST_STAGES = 4  # A fault that changes so often shows that the curve is wrong.
_BEND = 0.25  # The share of a segment's rise by which the curve may bend in it, until that is seen,
_LEAST_BEND = 0.04  # and afterwards.
_SURE = 0.1  # The curve's variance, as a share of the noise's.
_ERROR_DOUBT = 3.0  # The doubt for each unit by which a segment's errors exceed the usual ones.


@part
def predict(load: Row, loads: int, moves: np.ndarray, is_steady: bool) -> float:
    """The loads' part of a reading. `moves` gets what each slope is multiplied by."""
    segments, explained = _SEGMENTS[loads], load.intercept
    for number in range(loads):
        axis = load.axes[number]
        value = axis.steady if is_steady else axis.value
        for segment in range(segments):
            index = len(_LAGS) + number * segments + segment
            moves[index] = _share(axis, segment, value) - load.means[index]
        for index in range(len(_LAGS) * (number == 0)):
            moves[index] = (value - load.lagged[index] - load.means[index]) * load.has_begun
    for index in range(_slopes_of(loads)):
        explained += load.slopes[index] * moves[index]
    return explained


@part
def learn(
    load: Row,
    loads: int,
    pending: Row,
    resolution: float,
    is_new_mode: bool,
    has_settled: bool,
    scratch: np.ndarray,
) -> float:
    """Learn from a PENDING reading, and return the loads' part of it.

    `has_settled` says that it is the first since a start or a change of mode, so no lag is left.
    This also sets `doubt`, and the track's `is_uncertain` and `excused`.
    """
    track, moves, gains, reading = load.track, scratch[0], scratch[1], pending.value
    slopes = _slopes_of(loads)
    if not _cover(load, loads):
        track.is_uncertain = True
        return predict(load, loads, moves, False)
    if has_settled:
        for index in range(len(_LAGS)):
            load.lagged[index] = load.axes[0].steady
    explained = predict(load, loads, moves, True)
    if is_new_mode:
        tracking.shift_level(track, reading, explained)
        _move_means(load, slopes, moves, 1.0)
        predict(load, loads, moves, True)
        for row in range(slopes):
            for column in range(slopes):
                doubt = _MODE_DOUBT**2 * load.slopes[row] * load.slopes[column]
                load.covariance[row, column] += doubt
    _widen_ranges(load, loads, moves, reading, reading - explained - track.level)

    variance, local = 0.0, _error_here(load, loads, math.nan)
    for row in range(slopes):
        gains[row] = 0.0
        for column in range(slopes):
            gains[row] += load.covariance[row, column] * moves[column]
        variance += gains[row] * moves[row]
    variance, rounding = max(variance, 0.0), tracking.ROUNDING * resolution
    error = tracking.follow(track, reading, explained, variance, max(local, rounding))
    # Until the noise is known, each error may be all noise.
    noise = max(track.sigma, rounding, abs(error) * (track.errors < tracking.YOUNG))
    total = variance + noise * noise
    if total > 0 and not math.isnan(error):
        for row in range(slopes):
            load.slopes[row] += gains[row] * error / total
            for column in range(slopes):
                load.covariance[row, column] -= gains[row] * gains[column] / total
            load.covariance[row, row] += (_SLOPE_DRIFT * load.slopes[row]) ** 2
        _error_here(load, loads, error * noise / math.sqrt(total))
    track.is_uncertain |= track.errors < 2 * tracking.YOUNG
    load.doubt = math.sqrt(variance) + _ERROR_DOUBT * max(local - track.sigma, 0.0)
    load.doubt += _LEAST_BEND * _rise_here(load, loads) + track.sigma * _YOUTH / (load.age + 1)

    explained, rest = (
        predict(load, loads, gains, False),
        reading - predict(load, loads, moves, True),
    )
    if variance <= _SURE * noise * noise:  # Else the level would take what the slopes should.
        _move_means(load, slopes, moves, tracking.learn_level(track, rest, _memory(load, error)))
    for index in range(len(_LAGS)):
        load.lagged[index] += (load.axes[0].steady - load.lagged[index]) / _LAGS[index]
    if tracking.is_due_for_adoption(track, pending.time) or track.stages >= _MOST_STAGES:
        factor, offset = tracking.adopt(track)
        load.intercept, explained = factor * load.intercept + offset, factor * explained + offset
        for row in range(slopes):
            load.slopes[row] *= factor
            load.covariance[row, row] += (_MODE_DOUBT * load.slopes[row]) ** 2
    return explained


@inlined
def _memory(load: Row, error: float) -> float:
    """The level's memory. It shortens until the errors are independent, as the filter assumes."""
    if not math.isnan(error):
        change = _SHORTENING if error * load.last_error > 0 else -_SHORTENING * _LENGTHENING
        load.shortening = min(max(load.shortening + change, 0.0), math.log(_MEMORY / _LEAST_MEMORY))
        load.last_error, load.age = error, min(load.age + 1, 0xFFFF)
    return _MEMORY * math.exp(-load.shortening)


@inlined
def _share(axis: Row, segment: int, value: float) -> float:
    """How much of a segment lies below a value."""
    return min(max(value - axis.start - segment * axis.width, 0.0), axis.width)


@inlined
def _move_means(load: Row, slopes: int, moves: np.ndarray, rate: float) -> None:
    """Move the means towards the present loads, which leaves the curve where it is."""
    for index in range(slopes):
        load.means[index] += rate * moves[index]
        load.intercept += rate * moves[index] * load.slopes[index]


@inlined
def _slopes_of(loads: int) -> int:
    return len(_LAGS) + loads * _SEGMENTS[loads]


@inlined
def _index_here(load: Row, loads: int, number: int) -> int:
    """The index of the segment that a load is in."""
    axis, segments = load.axes[number], _SEGMENTS[loads]
    segment = int((axis.steady - axis.start) / axis.width) if axis.width else 0
    return len(_LAGS) + number * segments + min(max(segment, 0), segments - 1)


@part
def _error_here(load: Row, loads: int, error: float) -> float:
    """The largest error of the segments that the loads are in. They learn from any given."""
    largest = 0.0
    for number in range(loads):
        index = _index_here(load, loads, number)
        if not math.isnan(error):
            size = tracking.SIGMAS_A_MEAN_ERROR * abs(error)
            is_far = size > tracking.GATE * load.track.sigma and size > load.errors[index]
            load.errors[index] += (size - load.errors[index]) / (
                _FAR_MEMORY if is_far else _ERROR_MEMORY
            )
        largest = max(largest, load.errors[index])
    return largest


@inlined
def _rise_here(load: Row, loads: int) -> float:
    """How far the curve rises or falls over the segments that the loads are in."""
    rise = 0.0
    for number in range(loads):
        rise += abs(load.slopes[_index_here(load, loads, number)]) * load.axes[number].width
    return rise


@part
def _widen_ranges(load: Row, loads: int, moves: np.ndarray, reading: float, error: float) -> None:
    """Take each load into its range, and make the curve uncertain where that is new."""
    segments, beyond_noise = _SEGMENTS[loads], abs(error) - tracking.GATE * load.track.sigma
    for number in range(loads):
        axis, first = load.axes[number], len(_LAGS) + number * segments
        lowest, highest = min(axis.lowest, axis.steady), max(axis.highest, axis.steady)
        if highest - lowest == axis.highest - axis.lowest:
            continue
        distance = steepest = 0.0
        for index in range(first, first + segments):
            distance += abs(moves[index])
            steepest = max(steepest, abs(load.slopes[index]))
        doubt = max(steepest, beyond_noise / distance if distance > 0 else 0.0)
        # A series that lags shows little at first, but may well be in proportion to its load.
        doubt_of_slope = max(doubt, abs(reading) / max(abs(lowest), abs(highest)))
        for segment in range(segments):
            seen = _share(axis, segment, highest) - _share(axis, segment, lowest)
            index, new = first + segment, seen - _seen_of(axis, segment)
            if new > 0:
                load.covariance[index, index] += (doubt_of_slope * new / seen) ** 2
                load.errors[index] = max(load.errors[index], load.track.sigma) + _BEND * doubt * new
        growth = 1 - (axis.highest - axis.lowest) / (highest - lowest)
        for index in range(len(_LAGS) * (number == 0)):
            load.covariance[index, index] += (doubt_of_slope * growth) ** 2
        axis.lowest, axis.highest = lowest, highest


@inlined
def _seen_of(axis: Row, segment: int) -> float:
    return _share(axis, segment, axis.highest) - _share(axis, segment, axis.lowest)


@part
def _cover(load: Row, loads: int) -> bool:
    """Make the segments reach each load. False if a load is too wild to be believed yet."""
    segments, is_wild = _SEGMENTS[loads], False
    for number in range(loads):
        axis = load.axes[number]
        if not load.has_begun:
            axis.lowest = axis.highest = axis.steady = axis.value
            for index in range(len(_LAGS)):
                load.lagged[index] = load.axes[0].value
        beyond = max(axis.lowest - axis.value, axis.value - axis.highest)
        is_wild |= beyond > _WILD_RANGES * segments * axis.width > 0
    load.has_begun, load.wild_run = True, (load.wild_run + 1) * is_wild
    if 0 < load.wild_run < _WILD_RUN:
        return False
    load.wild_run = 0
    for number in range(loads):
        axis, first = load.axes[number], len(_LAGS) + number * segments
        moved = axis.value - axis.steady
        is_noise = abs(moved) < min(_MOVED_NOISES * axis.noise, _MOVED_SEGMENTS * axis.width)
        axis.steady += moved / _STEADY_MEMORY if is_noise else moved
        axis.noise += (min(abs(moved), axis.width) - axis.noise) / _NOISE_MEMORY
        if not axis.width:
            axis.width = abs(axis.value - axis.lowest) / segments
            axis.start = min(axis.value, axis.lowest)
            for segment in range(segments):
                load.means[first + segment] = _share(axis, segment, axis.lowest)
        while axis.width and not 0 <= (axis.value - axis.start) / axis.width <= segments:
            _double(load, axis, first, segments, _slopes_of(loads))
    return True


@part
def _double(load: Row, axis: Row, first: int, segments: int, slopes: int) -> None:
    """Merge a load's segments in pairs, and add as many new ones on the side where it has gone."""
    is_below, covariance = axis.value < axis.start, load.covariance
    for order in range(segments):
        # The order is such that no segment is overwritten before it is read.
        segment = segments - 1 - order if is_below else order
        pair = 2 * segment - segments * is_below
        into = first + segment
        if not 0 <= pair < segments:
            load.slopes[into] = load.errors[into] = 0.0
            load.means[into] = 2 * axis.width * is_below
            for other in range(slopes):
                covariance[into, other] = covariance[other, into] = 0.0
            continue
        one, two = first + pair, first + pair + 1
        seen = _seen_of(axis, pair) + _seen_of(axis, pair + 1)
        share = _seen_of(axis, pair) / seen if seen > 0 else 0.5
        bend = share * (1 - share) * abs(load.slopes[one] - load.slopes[two]) * seen
        load.errors[into] = max(load.errors[one], load.errors[two]) + bend
        load.slopes[into] = share * load.slopes[one] + (1 - share) * load.slopes[two]
        load.means[into] = load.means[one] + load.means[two]
        for other in range(slopes):
            merged = share * covariance[one, other] + (1 - share) * covariance[two, other]
            covariance[into, other] = merged
        for other in range(slopes):
            merged = share * covariance[other, one] + (1 - share) * covariance[other, two]
            covariance[other, into] = merged
    axis.start -= segments * axis.width * is_below
    axis.width *= 2
