"""The part of a reading that its unit's loads explain.

    explained = intercept + the sum, over all segments, of slope x (the load's share of it - mean)

So the curve is piecewise linear in each load. A load's segments are of one width, which doubles
whenever the load leaves them. A Kalman filter learns the slopes. They are uncertain where the load
has not been, and there the reading is learnt from and not judged.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.engine.context import tracking
from floc_stream.engine.context.settings import MOST_GIVEN

SLOPES = 16
DOUBT = 0.5
"""The sigmas by which the curve may be off at some load."""
_SEGMENTS = (0, 12, 8, 4, 4)  # For each load, by the number of loads. Each must be even.

_AXIS = np.dtype(
    [
        ("value", "<f8"),  # The load, as the caller has set it.
        ("start", "<f8"),
        ("width", "<f8"),  # Of a segment; 0 until the load has moved.
        ("lowest", "<f8"),  # The range that has been seen.
        ("highest", "<f8"),
        ("previous", "<f8"),
        ("noise", "<f8"),  # Its mean move from one reading to the next.
    ]
)

LOAD = np.dtype(
    [
        ("axes", _AXIS, (MOST_GIVEN,)),
        ("intercept", "<f8"),
        ("slopes", "<f8", (SLOPES,)),
        ("means", "<f8", (SLOPES,)),
        ("covariance", "<f8", (SLOPES, SLOPES)),
        ("track", tracking.TRACK),
        ("wild_run", "u1"),
        ("has_begun", "?"),
    ]
)

# Readings that the level and the means remember: while the load moves, and while it does not.
_MEMORY, _STILL_MEMORY = 128, 1024
# A smaller move of a load may be its own noise, which would pull the slope towards 0.
_MOVED_NOISES, _MOVED_SEGMENTS = 4.0, 0.25
# A load that is so many times its range away may be a sensor's glitch, which must not coarsen the
# segments. It is believed after a few readings.
_WILD_RANGES, _WILD_RUN = 4.0, 8
_SLOPE_DRIFT = 1e-4  # The share by which a slope may change at each reading.
_MODE_DOUBT = 0.2  # And all of them together at a change of mode.
_NOISE_MEMORY = 32


@part
def predict(load: Row, loads: int, moves: np.ndarray) -> float:
    """The loads' part of a reading. `moves` gets each segment's distance from its mean."""
    segments, explained = _SEGMENTS[loads], load.intercept
    for number in range(loads):
        axis = load.axes[number]
        for segment in range(segments):
            index = number * segments + segment
            moves[index] = _share(axis, segment, axis.value) - load.means[index]
            explained += load.slopes[index] * moves[index]
    return explained


@part
def learn(load: Row, loads: int, reading: float, is_new_mode: bool, scratch: np.ndarray) -> float:
    """Learn from a reading, and return the loads' part of it. `track.is_uncertain` is set too."""
    track, moves, gains = load.track, scratch[0], scratch[1]
    slopes = loads * _SEGMENTS[loads]
    if not _cover(load, loads):
        track.is_uncertain = True
        return predict(load, loads, moves)
    explained = predict(load, loads, moves)
    if is_new_mode:
        tracking.shift_level(track, reading, explained)
        _move_means(load, slopes, moves, 1.0)
        predict(load, loads, moves)
        for row in range(slopes):
            for column in range(slopes):
                doubt = _MODE_DOUBT**2 * load.slopes[row] * load.slopes[column]
                load.covariance[row, column] += doubt
    has_moved = _note_loads(load, loads, moves, reading - explained - track.level)

    variance = 0.0
    for row in range(slopes):
        gains[row] = 0.0
        for column in range(slopes):
            gains[row] += load.covariance[row, column] * moves[column]
        variance += gains[row] * moves[row]
    variance = max(variance, 0.0) * has_moved
    error = tracking.follow(track, reading, explained, variance)
    # Until the noise is known, each error may be all noise.
    noise = max(track.sigma, abs(error) * (track.errors < tracking.YOUNG))
    total = variance + noise * noise
    if has_moved and total > 0 and not math.isnan(error):
        for row in range(slopes):
            load.slopes[row] += gains[row] * error / total
            for column in range(slopes):
                load.covariance[row, column] -= gains[row] * gains[column] / total
            load.covariance[row, row] += (_SLOPE_DRIFT * load.slopes[row]) ** 2
        explained = predict(load, loads, moves)
    track.is_uncertain |= track.errors < 2 * tracking.YOUNG
    memory = _MEMORY if has_moved else _STILL_MEMORY
    _move_means(load, slopes, moves, tracking.learn_level(track, reading - explained, memory))
    if tracking.is_due_for_adoption(track):
        factor, offset = tracking.adopt(track)
        load.intercept, explained = factor * load.intercept + offset, factor * explained + offset
        for row in range(slopes):
            load.slopes[row] *= factor
    return explained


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


@part
def _note_loads(load: Row, loads: int, moves: np.ndarray, error: float) -> bool:
    """Widen each load's range, and make its slopes there uncertain. True if any has moved."""
    segments, has_moved = _SEGMENTS[loads], False
    for number in range(loads):
        axis, first = load.axes[number], number * segments
        distance = steepest = 0.0
        for index in range(first, first + segments):
            distance += abs(moves[index])
            steepest = max(steepest, abs(load.slopes[index]))
        has_moved |= distance > min(_MOVED_NOISES * axis.noise, _MOVED_SEGMENTS * axis.width)
        axis.noise += (abs(axis.value - axis.previous) - axis.noise) / _NOISE_MEMORY
        axis.previous = axis.value
        lowest, highest = min(axis.lowest, axis.value), max(axis.highest, axis.value)
        if distance > 0 and highest - lowest > axis.highest - axis.lowest:
            doubt = max(steepest, abs(error) / distance)
            for segment in range(segments):
                seen = _share(axis, segment, highest) - _share(axis, segment, lowest)
                new = seen - _seen_of(axis, segment)
                if new > 0:
                    load.covariance[first + segment, first + segment] += (doubt * new / seen) ** 2
        axis.lowest, axis.highest = lowest, highest
    return has_moved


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
            axis.lowest = axis.highest = axis.previous = axis.value
        beyond = max(axis.lowest - axis.value, axis.value - axis.highest)
        is_wild |= beyond > _WILD_RANGES * segments * axis.width > 0
    load.has_begun, load.wild_run = True, (load.wild_run + 1) * is_wild
    if 0 < load.wild_run < _WILD_RUN:
        return False
    load.wild_run = 0
    for number in range(loads):
        axis, first = load.axes[number], number * segments
        if not axis.width:
            axis.width = abs(axis.value - axis.lowest) / segments
            axis.start = min(axis.value, axis.lowest)
            for segment in range(segments):
                load.means[first + segment] = _share(axis, segment, axis.lowest)
        while axis.width and not 0 <= (axis.value - axis.start) / axis.width <= segments:
            _double(load, axis, first, segments, loads * segments)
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
            load.slopes[into], load.means[into] = 0.0, 2 * axis.width * is_below
            for other in range(slopes):
                covariance[into, other] = covariance[other, into] = 0.0
            continue
        one, two = first + pair, first + pair + 1
        seen = _seen_of(axis, pair) + _seen_of(axis, pair + 1)
        share = _seen_of(axis, pair) / seen if seen > 0 else 0.5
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
