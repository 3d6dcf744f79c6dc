"""Closing a window of a group: each unit is expected from the others, and the group is watched.

    a unit's mean = its level + intercept + gain x (the common value - pivot)

Each unit inverts that to tell what the common value is. A unit is judged against the mean of what
the others tell, without those that have a fault, have drifted, or are far from the median now. The
mean of all of those is the group's own series.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.method import (
    BY_LOADS,
    BY_PEERS,
    CLOCK_STEADY,
    IS_JUDGED,
    TOO_FEW_READINGS,
)
from floc_stream.engine.context import output, tracking
from floc_stream.engine.context.state import World
from floc_stream.engine.context.tracking import GATE
from floc_stream.engine.event_time import advance_series

FEWEST_PEERS = 2  # With one, nothing says which of the two is at fault.

# The rows of the scratch space. Each has a number for every unit that is judged in this window.
_MEAN, _TOLD, _SORTED = range(2, 5)
SCRATCH_ROWS = 5

_LEVEL_MEMORY, _ANCHOR_MEMORY, _COUNT_MEMORY = 64, 2000, 16  # Windows.
# A unit has drifted once its level is so many sigmas from its anchor, and so many times further
# than the median unit's. It is a reference again when it has stayed put for some windows.
_DRIFTED_SIGMAS, _DRIFTED_MEDIANS, _RESTED = 1.5, 1.8, 300
# The doubt of a gain: at first; at a change of mode; at each window; and whatever has been learnt.
_FIRST_DOUBT, _MODE_DOUBT, _GAIN_DRIFT, _LEAST_DOUBT = 0.1, 0.03, 1e-3, 0.02
# The sigmas by which a unit's expected value may be off for long: with any peers, and with one.
_DOUBT, _DOUBT_OF_ONE = 0.6, 1.0
_GAIN_ERROR = 0.02  # And the share of the common value's swing, as no unit follows it exactly.
_MOVED_SIGMAS = 3.0  # A smaller move of the common value may be noise, which says nothing of gains.
_ERRORS_ALIKE = 4  # So many windows in a row are worth one, as their errors are correlated.
_LEAST_GAIN, _MOST_GAIN = 0.05, 20.0
_GAUGE_RATE = 0.01  # Only the gains' ratios are defined, so their median is drawn towards 1.
_STUCK_REPEATS = 2
_MOST_UNHEARD = 50  # Windows with enough units but too few references.
_UNEVEN = 0.2  # The share of a group's sudden move by which one unit's may differ.
_FEWEST_STAYING = 0.1  # The share of the units that can outvote a sudden move of the others.
_SIGMAS_A_MAD = 1.48
_SPREAD_QUANTILE, _SPREAD_RATE = 0.9, 0.05
_FEW_UNITS = 20.0  # The spread of n units is uncertain, and is widened by this over n squared.
_TINY_SPREAD = 1e-4  # Of the median. Units that agree exactly have this spread.


@part
def close(world: World, group: int, number: int, cause: int) -> None:
    """Give a step to each of the group's series that has this window open, and to the group's."""
    every = world.plans[world.links[cause].plan].every
    end, count, holders = (number + 1) * every, 0, 0
    slot = world.links[group].next_in_group
    while slot != group:
        window = world.members[slot].peer.windows[number & 1]
        if window.is_open and window.number == number:
            output.touch(world, slot, cause)
            holders += 1
            if _is_whole(world.members[slot].peer, window):
                world.present[count], world.members[slot].peer.present_mode = slot, window.mode
                world.scratch[_MEAN, count] = _mean_of(window) - _loads_part(window)
                _note_repeat(world.members[slot], _mean_of(window))
                count += 1
            elif window.readings:
                _add_step(world, slot, window, end, every).reason = window.reason
                output.conclude(world, slot, math.nan)
            window.is_open = False
        slot = world.links[slot].next_in_group
    output.touch(world, group, cause)
    world.headers[group].owner_tag = world.headers[cause].owner_tag

    # A unit whose clock is wrong has its windows to itself, and does not speak for the group.
    own = world.members[group].peer
    is_quorum = 2 * holders >= own.usual_readings
    own.usual_readings += max(
        holders - own.usual_readings, (holders - own.usual_readings) / _LEVEL_MEMORY
    )
    if count:
        _compare(world, group, count, number, every, is_quorum)


@part
def _compare(
    world: World, group: int, count: int, number: int, every: int, is_quorum: bool
) -> None:
    """Give a step to each of the `count` present units, and to the group."""
    end, means, told = (number + 1) * every, world.scratch[_MEAN], world.scratch[_TOLD]
    own, ordered = world.members[group], world.scratch[_SORTED]
    mode = _note_mode(world, own, count, end)
    if own.peer.unheard >= _MOST_UNHEARD:
        _begin_again(world, group)
    is_new = not own.has_begun
    _tell(
        world,
        own,
        count,
        _median(ordered, _sort_known(means, count, ordered)) if is_new else math.nan,
    )
    scatter = _drop_far(world, own, count)
    alike = _sort_means(world, count, mode, False)
    if alike <= max(FEWEST_PEERS, count * _FEWEST_STAYING):
        alike = _sort_means(world, count, mode, True)
    middle, low, high = _median(ordered, alike), ordered[0], ordered[max(alike - 1, 0)]
    spread = _spread(own.peer, ordered, alike, middle) if alike > FEWEST_PEERS else math.nan
    moving = 0
    for index in range(count):
        peer = world.members[world.present[index]].peer
        ordered[index] = peer.gain if peer.age else math.nan
        moving += peer.repeats < _STUCK_REPEATS
    median_gain = _median(ordered, _sort_known(ordered, count, ordered))
    references = _sort_known(told, count, ordered)
    total = 0.0
    for index in range(references):  # In sorted order, so that the units' order changes no digit.
        total += ordered[index]

    for index in range(count):
        slot = world.present[index]
        member, is_reference = world.members[slot], not math.isnan(told[index])
        window, others = member.peer.windows[number & 1], references - is_reference
        context = _add_step(world, slot, window, end, every)
        of_loads = _loads_part(window) if world.links[slot].uses_loads else math.nan
        of_loads = math.nan if window.lacks_load else of_loads
        if not math.isnan(of_loads):
            context.basis, context.explained = BY_LOADS, of_loads
        if member.peer.present_mode == mode or math.isnan(mode):
            shift = _loads_part(window)
            context.apart = (means[index] - middle) / spread if spread > 0 else spread
            context.group, context.peers = middle + shift, count - 1
            context.group_low, context.group_high = low + shift, high + shift
        if others >= FEWEST_PEERS:
            common = (total - (told[index] if is_reference else 0.0)) / others
            explained = _learn(member, own, means[index], common, median_gain, scatter, end)
            context.basis, context.peers, context.mode = BY_PEERS, count - 1, member.peer.own_mode
            context.explained = explained + _loads_part(window) - window.excused / window.readings
            context.excused = member.peer.track.excused + window.excused / window.readings
            context.expected = context.explained + member.peer.track.level
            sigma, disagreement = member.peer.track.sigma, member.peer.gain * scatter
            context.doubt += _GAIN_ERROR * own.peer.swing * member.peer.gain + max(
                (_DOUBT + _DOUBT_OF_ONE / others) * sigma, GATE * (disagreement - 2 * sigma)
            )
        output.conclude(world, slot, of_loads)
    is_unheard = moving > references + FEWEST_PEERS
    own.peer.unheard = (own.peer.unheard + is_unheard) * (references <= FEWEST_PEERS)
    own.has_begun |= references > 0
    # The mean of fewer is far noisier, and those units are then watched by their own history.
    if references > FEWEST_PEERS and is_quorum:
        _add_group_step(world, group, total / references, references, end, every)


@part
def _begin_again(world: World, group: int) -> None:
    """Forget how the units relate, since it has long failed to fit them, or all are new."""
    slot, world.members[group].has_begun = group, False
    while True:
        member = world.members[slot]
        member.peer.age, member.peer.track = 0, world.blank_member[0].peer.track
        member.peer.unheard, member.peer.intercept, member.must_restart = 0, 0.0, member.judged > 0
        output.touch(world, slot, group)
        slot = world.links[slot].next_in_group
        if slot == group:
            return


@inlined
def _is_whole(peer: Row, window: Row) -> bool:
    """False for a window with a reading that is not judged, or with far fewer than usual."""
    if window.reason != IS_JUDGED or not window.readings:
        return False
    is_whole = 2 * window.readings >= peer.usual_readings
    peer.usual_readings += (window.readings - peer.usual_readings) / _COUNT_MEMORY
    window.reason = IS_JUDGED if is_whole else TOO_FEW_READINGS
    return is_whole


@inlined
def _note_repeat(member: Row, mean: float) -> None:
    """A sensor that is stuck says nothing of the common value, nor of its own gain."""
    peer = member.peer
    is_repeat = mean == peer.last_mean and peer.track.sigma > member.resolution / 2
    peer.last_mean, peer.repeats = mean, min(peer.repeats + 1, _STUCK_REPEATS) * is_repeat


@inlined
def _sigma_of(member: Row) -> float:
    return max(member.peer.track.sigma, tracking.ROUNDING * member.resolution)


@inlined
def _mean_of(window: Row) -> float:
    return window.first + window.total / window.readings


@inlined
def _loads_part(window: Row) -> float:
    return (window.explained + window.excused) / window.readings


@part
def _add_step(world: World, slot: int, window: Row, end: int, every: int) -> Row:
    peer = world.members[slot].peer
    elapsed = max(end - peer.closed_at, every) if peer.closed_at else 0
    peer.closed_at = end
    context = output.add_step(world, slot, end, elapsed, _mean_of(window), CLOCK_STEADY)
    context.mode_changed_at *= window.mode == context.unit_mode  # Else it changed after the window.
    context.mode, context.unit_mode, context.doubt = window.mode, window.mode, window.doubt
    context.readings = window.readings
    return context


@part
def _add_group_step(
    world: World, group: int, common: float, units: int, end: int, every: int
) -> None:
    own, header = world.members[group], world.headers[group]
    clock, elapsed = advance_series(header, end, 0)
    if clock < 0 or (header.count and not elapsed and clock == CLOCK_STEADY):
        return
    header.count, own.peer.closed_at, own.peer.next_end = header.count + 1, end, end + every
    peer, rate = own.peer, 1 / min(header.count, _ANCHOR_MEMORY)
    peer.centre += rate * (common - peer.centre)
    peer.swing += rate * (abs(common - peer.centre) - peer.swing)
    if world.links[group].is_watched:
        context = output.add_step(world, group, end, elapsed, common, clock)
        context.peers, context.mode = units, own.peer.own_mode if own.peer.compared_at else math.nan
        context.unit_mode = own.peer.mode if own.peer.compared_at else math.nan
        context.is_rate = world.members[world.present[0]].counter.is_recognised
        context.is_rate |= world.links[world.present[0]].is_counter
        output.conclude(world, group, math.nan)


@part
def _note_mode(world: World, own: Row, count: int, end: int) -> float:
    """The median of the units' modes. It becomes the group's if most have just changed to it."""
    modes = world.scratch[_SORTED]
    for index in range(count):
        modes[index] = world.members[world.present[index]].peer.present_mode
    known = _sort_known(modes, count, modes)
    if not known:
        return math.nan
    mode, changed = modes[known // 2], 0
    for index in range(count):
        member = world.members[world.present[index]]
        is_new = member.peer.present_mode == mode != member.peer.mode
        is_known = mode == own.peer.mode and member.peer.compared_at < own.peer.compared_at
        changed += is_new and not is_known
    if not own.peer.compared_at or 2 * changed > known:
        # Units that left a mode one by one have not moved the common value, but their return does.
        own.peer.own_mode = 1.0 * end if own.peer.compared_at and mode == own.peer.mode else mode
        own.mode_changed_at = end * (own.peer.compared_at != 0)
        own.peer.mode, own.peer.compared_at = mode, end
    return mode


@inlined
def _has_changed_alone(member: Row, group: Row) -> bool:
    """True if the unit is in a new mode, whose effect the common value does not have."""
    peer, mode = member.peer, member.peer.present_mode
    is_with_group = mode == group.mode and group.compared_at > peer.compared_at
    return peer.age > 0 and not math.isnan(mode) and mode != peer.mode and not is_with_group


@part
def _sort_means(world: World, count: int, mode: float, is_of_all: bool) -> int:
    """Sort the means of the units in this mode, and return their number.

    Unless `is_of_all`, those that have left the others are left out.
    """
    ordered = world.scratch[_SORTED]
    for index in range(count):
        peer = world.members[world.present[index]].peer
        is_alike = math.isnan(mode) or peer.present_mode == mode
        has_left = (
            not is_of_all and math.isnan(world.scratch[_TOLD, index]) and peer.age >= tracking.YOUNG
        )
        ordered[index] = world.scratch[_MEAN, index] if is_alike and not has_left else math.nan
    return _sort_known(ordered, count, ordered)


@part
def _spread(group: Row, ordered: np.ndarray, count: int, middle: float) -> float:
    """How far the units ordinarily lie from their median: now, or at most times if that is more."""
    spread = _median_distance(ordered, count, middle) * _SIGMAS_A_MAD
    if spread > 0:
        group.age = min(group.age + 1, _ANCHOR_MEMORY)
        rate = max(_SPREAD_RATE, 2 / group.age)
        moved = math.exp(rate * ((spread > group.spread) - (1 - _SPREAD_QUANTILE)))
        group.spread = min(group.spread * moved, max(spread, group.spread)) or spread
    spread = max(spread, group.spread)
    return max(spread * (1 + _FEW_UNITS / count**2), _TINY_SPREAD * abs(middle))


@part
def _tell(world: World, own: Row, count: int, first: float) -> None:
    """Fill in the common value as each unit tells it, or NaN if that is no reference now.

    `first` is the common value of a group that has none yet, and else NaN.
    """
    means, told, ordered = world.scratch[_MEAN], world.scratch[_TOLD], world.scratch[_SORTED]
    for index in range(count):
        ordered[index] = _drift_of(world.members[world.present[index]].peer)
    typical_drift = _median(ordered, _sort_known(ordered, count, ordered))
    for index in range(count):
        member = world.members[world.present[index]]
        peer, told[index] = member.peer, math.nan
        is_near = _follow_anchor(peer, max(_DRIFTED_SIGMAS, _DRIFTED_MEDIANS * typical_drift))
        is_healthy = is_near and not peer.track.is_faulty and peer.age >= tracking.YOUNG
        if is_healthy and _can_tell(member, own.peer):
            told[index] = peer.pivot + (means[index] - peer.anchor - peer.intercept) / peer.gain
    if _sort_known(told, count, ordered) > FEWEST_PEERS:
        return
    # With so few, a unit that has settled elsewhere is better than none, and so is a new one.
    for index in range(count):
        member = world.members[world.present[index]]
        peer = member.peer
        if math.isnan(told[index]) and peer.age and _can_tell(member, own.peer):
            explained = tracking.explained_by(peer.track, means[index])
            told[index] = peer.pivot + (explained - peer.intercept) / peer.gain
    known = _sort_known(told, count, ordered)
    common = _median(ordered, known) if known else first
    for index in range(count):
        if not world.members[world.present[index]].peer.age and count > FEWEST_PEERS:
            told[index] = common


@inlined
def _can_tell(member: Row, group: Row) -> bool:
    return member.peer.repeats < _STUCK_REPEATS and not _has_changed_alone(member, group)


@part
def _drop_far(world: World, own: Row, count: int) -> float:
    """Drop the references that are far from the others now, and return the scatter of all."""
    told, ordered = world.scratch[_TOLD], world.scratch[_SORTED]
    for index in range(count):
        member = world.members[world.present[index]]
        is_grown = member.peer.age >= tracking.YOUNG
        ordered[index] = _sigma_of(member) / member.peer.gain if is_grown else math.nan
    noise = _median(ordered, _sort_known(ordered, count, ordered))
    if own.seam.steps:
        _keep_those_that_stayed(told, count, ordered, own.seam.reading, noise)
    known = _sort_known(told, count, ordered)
    common = _median(ordered, known)
    scatter = _SIGMAS_A_MAD * _median_distance(ordered, known, common)
    for index in range(count):
        if abs(told[index] - common) > GATE * max(scatter, noise) and not math.isnan(noise):
            told[index] = math.nan
    return scatter


@part
def _keep_those_that_stayed(
    told: np.ndarray, count: int, ordered: np.ndarray, last: float, noise: float
) -> None:
    """Most units may fail at once. If the group has split, the part that stayed put is healthy."""
    known = _sort_known(told, count, ordered)
    fewest = max(FEWEST_PEERS + 1, int(known * _FEWEST_STAYING))
    if known < 2 * fewest:
        return
    middle = ordered[known // 2]
    staying = ordered[fewest // 2] if last < middle else ordered[known - 1 - fewest // 2]
    split, near_middle, near_staying = abs(middle - staying), 0, 0
    for index in range(known):
        near_middle += abs(ordered[index] - middle) < split / GATE
        near_staying += abs(ordered[index] - staying) < split / 2
    is_split = near_staying >= fewest and 2 * near_middle >= known and split > GATE * GATE * noise
    floor = GATE * noise
    if is_split and 2 * _relative_move(last, staying, floor) < _relative_move(last, middle, floor):
        for index in range(count):
            told[index] = told[index] if abs(told[index] - staying) < split / 2 else math.nan


@inlined
def _relative_move(start: float, end: float, floor: float) -> float:
    """From 0 to 1. By this measure a unit that stops has moved further than one that triples."""
    return abs(end - start) / (abs(start) + abs(end) + floor)


@inlined
def _drift_of(peer: Row) -> float:
    return abs(peer.track.level - peer.anchor) / peer.track.sigma if peer.track.sigma else 0.0


@inlined
def _follow_anchor(peer: Row, most_drift: float) -> bool:
    """Let the anchor follow the level slowly, unless the unit has drifted. False if it has."""
    track = peer.track
    if peer.age < _LEVEL_MEMORY or peer.rested >= _RESTED:
        peer.anchor = track.level
    if _drift_of(peer) <= most_drift:
        peer.anchor += (track.level - peer.anchor) / _ANCHOR_MEMORY
        peer.rested = 0
        return True
    peer.rested += 1
    if abs(track.level - peer.rested_level) > _DRIFTED_SIGMAS * track.sigma:
        peer.rested, peer.rested_level = 0, track.level
    return False


@part
def _learn(
    member: Row, own: Row, mean: float, common: float, median_gain: float, scatter: float, end: int
) -> float:
    """Learn from a unit's mean, and return the peers' part of it."""
    peer, track, mode = member.peer, member.peer.track, member.peer.present_mode
    if not peer.age:
        # Until the common value moves, a unit that is somewhat larger is so in proportion.
        ratio = mean / common if common else 1.0
        peer.gain = ratio if 1 / GATE < ratio < GATE else 1.0
        peer.gain_variance = (_FIRST_DOUBT + abs(peer.gain - 1)) ** 2
        peer.pivot, peer.anchor, peer.own_mode = common, mean, mode
    moved = common - peer.pivot
    if _has_changed_alone(member, own.peer):
        peer.anchor += tracking.shift_level(track, mean, peer.intercept + peer.gain * moved)
        peer.own_mode = mode
    elif peer.age and mode != peer.mode and not math.isnan(mode):
        peer.gain_variance += _MODE_DOUBT**2

    variance = peer.gain_variance * moved * moved
    sigma = _sigma_of(member)
    _follow_leap(peer, own, common, mean - peer.intercept - peer.gain * moved, sigma, end)
    peer.age, peer.mode, peer.compared_at = min(peer.age + 1, 0xFFFF), mode, end
    if peer.repeats == _STUCK_REPEATS:
        return peer.intercept + peer.gain * moved
    # Where the peers disagree, as under passing clouds, an error of that size is no fault.
    least = max(sigma, peer.gain * max(scatter, _LEAST_DOUBT * abs(moved)))
    error = tracking.follow(track, mean, peer.intercept + peer.gain * moved, variance, least)
    has_moved = abs(peer.gain * moved) > _MOVED_SIGMAS * sigma
    if has_moved and track.errors >= tracking.YOUNG and not math.isnan(error):
        total = variance + _ERRORS_ALIKE * least * least
        gain = peer.gain + peer.gain_variance * moved * error / total
        gain *= median_gain**-_GAUGE_RATE if median_gain > 0 else 1.0
        peer.gain = min(max(gain, _LEAST_GAIN), _MOST_GAIN)
        peer.gain_variance = peer.gain_variance * (1 - variance / total) + _GAIN_DRIFT**2
    explained = peer.intercept + peer.gain * moved
    rate = tracking.learn_level(track, mean - explained, _LEVEL_MEMORY)
    peer.pivot, peer.intercept = (
        peer.pivot + rate * moved,
        peer.intercept + rate * moved * peer.gain,
    )
    if tracking.is_due_for_adoption(track, end):
        factor, offset = tracking.adopt(track)
        peer.gain = min(max(factor * peer.gain, _LEAST_GAIN), _MOST_GAIN)
        peer.intercept, explained = factor * peer.intercept + offset, factor * explained + offset
    return explained


@inlined
def _follow_leap(peer: Row, own: Row, common: float, rest: float, sigma: float, end: int) -> None:
    """What strikes a whole group at once need not strike its units by their usual gains.

    So a little of a unit's error is taken for that. At a change of mode, which comes again and
    again, only a plain error is, or the noise of each would add up.
    """
    leap, is_of_mode = abs(common - own.seam.reading), own.mode_changed_at > peer.compared_at
    is_sudden = own.peer.closed_at == peer.compared_at and (is_of_mode or end <= own.peer.next_end)
    if leap > GATE * own.seam.stride > 0 and is_sudden:
        peer.leap, peer.since_leap = leap, 0
    if not peer.leap or peer.track.is_faulty:
        return
    error, peer.since_leap = rest - peer.track.level, peer.since_leap + 1
    doubt = math.sqrt(sigma * sigma + peer.gain_variance * leap * leap)
    may_recur = is_of_mode and own.peer.own_mode == own.peer.mode
    if _MOVED_SIGMAS * doubt * may_recur <= abs(error) < _UNEVEN * peer.leap:
        peer.intercept += error / peer.since_leap
    peer.leap *= peer.since_leap < tracking.YOUNG and not may_recur


@part
def _sort_known(values: np.ndarray, count: int, ordered: np.ndarray) -> int:
    """Sort those of the first `count` values that are not NaN into `ordered`; returns their number.

    It is Shell's sort, since numpy's takes seconds to compile, and would allocate for each window.
    """
    known = 0
    for index in range(count):
        if not math.isnan(values[index]):
            ordered[known] = values[index]
            known += 1
    gap = 1
    while 9 * gap < known:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, known):
            value, place = ordered[index], index
            while place >= gap and ordered[place - gap] > value:
                ordered[place], place = ordered[place - gap], place - gap
            ordered[place] = value
        gap //= 3
    return known


@inlined
def _median(ordered: np.ndarray, count: int) -> float:
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else math.nan


@part
def _median_distance(ordered: np.ndarray, count: int, middle: float) -> float:
    """The median distance of the values from `middle`. They are overwritten."""
    for index in range(count):
        ordered[index] = abs(ordered[index] - middle)
    return _median(ordered, _sort_known(ordered, count, ordered))
