"""Spikes: one record, or two in a row, far beyond the series' earlier episodes."""

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, wide
from floc_stream.detection.adaptive.signs import extremes
from floc_stream.detection.adaptive.signs.state import BLOCK
from floc_stream.detection.adaptive.signs.telling import Sample, begin, describe, end, rank, youth
from floc_stream.detection.method import NO_INDEX
from floc_stream.kinds import SPIKE

_SINGLE, _PAIR = 0, 1
_NEWEST, _LASTING = 0, 1

# For a single record and for a pair. In sigmas: what Gaussian and Poisson noise never reach, and
# what Student's t with 4 degrees of freedom reaches less than once in a million records.
_LEAST, _IF_HEAVY_TAILED = (8.0, 5.0), (60.0, 8.0)
# A burst varies in length as well as in height, so its pairs differ more than its peaks.
_OVER_PRECEDENT = (1.25, 1.6)
# Tails are heavy if this share of the records, on both sides, is so many sigmas out.
_HEAVY_SHARE, _FAR = 0.003, 3.5
_YOUNG_CAUTION = 8.0  # On precedents, while the largest are probably still to come.
_SCALE_MEMORY = 2000  # Records.
_HALF_LIFE = 14 * 86400e6  # A weekly job stays a precedent.
_FIRST_WATCHED = 30
_AT_THE_LIMIT = 0.02  # Of a spike. So a floor or a ceiling that is often touched counts as reached.
_BACK, _BACK_RUN = 0.35, 3  # An episode ends with so many records within this share of its size.
_LASTED, _LINE_HOLDS = 30, 300  # Records.


@inlined
def watch(signs: Row, sample: Sample, clock: int, parameters: Row, step: Row, alarm: Row) -> bool:
    """Returns whether `alarm` now describes a spike, or the end of one."""
    spikes, residual = signs.spikes, sample.residual
    sigma = max(1.25 * spikes.scale, 0.6 * sample.resolution, 1e-12 * abs(sample.reading))
    if spikes.returning * residual < 2 * sigma:
        spikes.returning = 0
    single = min(abs(residual), LARGEST_SINGLE)
    pair = min(single, abs(signs.residual)) if residual * signs.residual > 0 else 0.0
    is_told = False
    if spikes.excursions[_NEWEST].told["size"] or spikes.excursions[_LASTING].told["size"]:
        is_told = _follow(spikes, sample, sigma, step, alarm)
    if pair > _LEAST[_PAIR] * sigma or single > _LEAST[_SINGLE] * sigma:
        is_told = is_told or _judge(signs, sample, pair, sigma, clock, parameters, step, alarm)
    # Noise that has grown swings from side to side, and the flank of a spike does not.
    swing = min(abs(residual - signs.residual), 8 * sigma) if residual * signs.residual < 0 else 0.0
    spikes.recent_scale += (swing - spikes.recent_scale) / 8
    _learn(spikes, sample, single, pair, sigma, signs.count)
    return is_told


@part
def _judge(
    signs: Row,
    sample: Sample,
    pair: float,
    sigma: float,
    clock: int,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> bool:
    spikes, size = signs.spikes, sample.residual
    side, sign, level = int(size > 0), 1 if size > 0 else -1, sample.reading - size
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if not sample.may_tell or signs.count <= _FIRST_WATCHED or newest.told["size"]:
        return False
    if spikes.returning == sign or (lasting.told["size"] * size < 0 and lasting.back):
        return False
    if lasting.told["size"] * size > 0 and step.index - lasting.told.index < 3 * _LASTED:
        return False
    if sign == -parameters.direction or abs(size) < parameters.min_jump:
        return False
    if abs(size) < parameters.min_change * abs(level):
        return False
    # A value that the series often has, only at another time, is a cycle out of step.
    nearly = sample.reading - _AT_THE_LIMIT * size
    if parameters.habits and extremes.is_often_reached(spikes.extremes, side, nearly):
        return False
    young = youth(signs, clock)
    # One earlier episode may have been an incident, and two are a habit. But one is enough while
    # it is recent, and in a series that has had no time for two.
    is_recent = newest.told.index > 0 and step.index - newest.told.index < _LASTED
    order = 0 if young or is_recent else 1
    for width in (_PAIR, _SINGLE):
        bar = _bar(signs, width, side, order, sigma, young, parameters.habits)
        if (pair if width == _PAIR else abs(size)) > bar:
            describe(alarm, SPIKE, size, level, sigma, step)
            alarm.statistic, alarm.threshold = abs(size) / sigma, bar / sigma
            alarm.before_slope = alarm.after_slope = sample.slope
            if pair > _BACK * abs(size):
                alarm.onset_time, alarm.onset_index = signs.time, step.index - 1
            begin(newest.told, size, step)
            newest.level, newest.slope = level - sample.cyclic, sample.slope
            newest.change_index, newest.back = NO_INDEX, 0
            return True
    return False


@part
def _bar(
    signs: Row, width: int, side: int, order: int, sigma: float, young: float, habits: bool
) -> float:
    spikes, shares = signs.spikes, signs.spikes.far_shares
    own, other = spikes.precedents[width, side], spikes.precedents[width, 1 - side]
    precedent = habits * _OVER_PRECEDENT[width] * max(own[order], 0.5 * other[1])
    heaviness = min(shares[0], shares[1]) / _HEAVY_SHARE
    # Few records cannot show that the tails are light, so one far record is taken as given.
    doubt = (shares[0] + shares[1] + 1 / signs.count) / (4 * _HEAVY_SHARE)
    heaviness = min(max(heaviness, min(doubt, 1.0) ** 2 * min(2 * young, 1.0)), 1.0)
    # Noise that has only just grown is no spike.
    least = max(
        _LEAST[width] * max(sigma, 0.9 * spikes.recent_scale),
        heaviness * _IF_HEAVY_TAILED[width] * sigma,
    )
    return max(least, precedent * (1 + _YOUNG_CAUTION * young * young * heaviness))


@part
def _follow(spikes: Row, sample: Sample, sigma: float, step: Row, alarm: Row) -> bool:
    """End a spike once the series is back. Only one ends at a record, so that ids differ."""
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if newest.told["size"] and not newest.back and step.index - newest.told.index > _LASTED:
        _set_aside(newest, lasting)
    for place in (_NEWEST, _LASTING):
        own = spikes.excursions[place]
        size, seconds = own.told["size"], (step.time - own.told.time) / 1e6
        if size and own.back < _BACK_RUN:
            trend = own.slope * seconds * (step.index - own.told.index < _LINE_HOLDS)
            left = (sample.reading - sample.cyclic - own.level) / size
            left = min(left, left - trend / size)  # The slope may have been a young line's error.
            own.back = own.back + 1 if left < _BACK else 0
        if size and own.back >= _BACK_RUN:
            describe(alarm, SPIKE, -size, sample.reading + size, sigma, step)
            end(own.told, alarm)
            spikes.returning = alarm.direction
            return True
    return False


@part
def _set_aside(newest: Row, lasting: Row) -> None:
    """Make room for the next spike. An older one that lasts is given up."""
    lasting.told.time, lasting.told.index = newest.told.time, newest.told.index
    lasting.told["size"], lasting.level, lasting.slope = (
        newest.told["size"],
        newest.level,
        newest.slope,
    )
    lasting.change_index, lasting.back, newest.told["size"] = newest.change_index, newest.back, 0.0


@part
def note_change(spikes: Row, change: Row) -> None:
    """A jump or a kink is being published. It may carry on a spike's story, or undo it."""
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if lasting.told["size"] and change.ends_index == lasting.change_index != NO_INDEX:
        lasting.back = _BACK_RUN
    if newest.told["size"] * change.direction > 0:
        _set_aside(newest, lasting)
    is_near = change.onset_index - lasting.told.index < _LASTED
    if lasting.told["size"] * change.direction > 0 and lasting.change_index == NO_INDEX and is_near:
        lasting.change_index, change.follows_spike = change.index, 1
    extremes.forget(spikes.extremes)


@part
def forget(spikes: Row) -> None:
    """The series is watched in other units from now on."""
    extremes.forget(spikes.extremes)
    _fade(spikes, 0.0)
    for place in (_NEWEST, _LASTING):
        spikes.excursions[place].back = _BACK_RUN
        spikes.peaks[place, 0] = spikes.peaks[place, 1] = 0.0


@inlined
def _learn(
    spikes: Row, sample: Sample, single: float, pair: float, sigma: float, count: int
) -> None:
    weight = 1 / min(count, 3000)
    for side in range(2):
        sign = 2 * side - 1
        is_own = sign * sample.residual > 0
        is_far = is_own and single > _FAR * sigma and count > 10
        spikes.far_shares[side] += (is_far - spikes.far_shares[side]) * weight
        for width in (_SINGLE, _PAIR):
            size = (pair if width == _PAIR else single) * (is_own and sample.is_trusted)
            if spikes.peaks[width, side] or size > spikes.precedents[width, side, 2]:
                _follow_episode(spikes, width, side, size)
    clipped = min(single, 4 * sigma) if count > 10 and spikes.scale else single
    spikes.scale += (clipped - spikes.scale) * max(weight, 1 / _SCALE_MEMORY)


@part
def _follow_episode(spikes: Row, width: int, side: int, size: float) -> None:
    spikes.peaks[width, side] = peak = max(wide(spikes.peaks[width, side]), size)
    spikes.quiet[width, side] = spikes.quiet[width, side] + 1 if size < _BACK * peak else 0
    if spikes.quiet[width, side] >= _BACK_RUN:
        rank(spikes.precedents[width, side], 3, peak)
        spikes.peaks[width, side], spikes.quiet[width, side] = 0.0, 0


@part
def end_block(spikes: Row, elapsed: int, reading: float) -> None:
    # A block of a slow series spans weeks, and must not wipe out all that came before it.
    fading = max(0.5 ** (elapsed / _HALF_LIFE), 1 - BLOCK / 400)
    extremes.end_block(spikes.extremes, fading, reading)
    _fade(spikes, fading)


@part
def _fade(spikes: Row, factor: float) -> None:
    for side in range(2):
        for place in range(3):
            spikes.precedents[_SINGLE, side, place] *= factor
            spikes.precedents[_PAIR, side, place] *= factor
