"""The per-record loop of the kind `limit`: one warning, its follow-ups, and its ending.

It runs after the detector's own loop, and only for the series that have `warn_before`.
"""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, kernel, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.interface import describe
from floc_stream.detection.adaptive.follow import chart
from floc_stream.detection.adaptive.limit import peaks
from floc_stream.detection.adaptive.limit.arrival import HABIT, Arrival, arrival_of
from floc_stream.detection.adaptive.limit.peaks import DAY, WIDTHS, block_at
from floc_stream.detection.adaptive.limit.trend import fit
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64, median_of_three
from floc_stream.detection.followed import FOLLOWED, OPEN, RECOVERED
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    IS_LEARNING,
    NO_BASIS,
    WANTED,
    WITHOUT_BASIS,
)
from floc_stream.kinds import LIMIT

SECTION, WARNING_SECTION = "limit", "warning"

STATE = np.dtype(
    [
        ("limit", "<f8"),  # The one that the heights are measured from.
        ("side", "i1"),  # 1 if it is a ceiling, and -1 if a floor; 0 until that is known.
        ("is_rate", "?"),
        ("has_fallen", "?"),
        ("readings", "<i8"),
        ("clock", "<f8"),  # Seconds since the first reading,
        ("read_at", "<f8"),  # and the same of the latest one.
        ("recent", "<f8", (2,)),  # The two latest readings, newest first.
        ("first", "<f8"),
        ("resolution", "<f8"),  # The smallest move from one reading to the next.
        ("jitter", "<f8"),  # A reading's mean distance from the median of it and its neighbours.
        ("looked_at", "<f8"),  # When the trends were last fitted.
        ("held_since", "<f8"),  # From when a warning, or its ending, has been due; else 0.
        # While a warning is open: the height at which it was given, the highest since, and when the
        # series last rose to that or was beyond the limit.
        ("warned_height", "<f8"),
        ("highest", "<f8"),
        ("pressed_at", "<f8"),
        ("told_at", "<f8"),
        ("tiers", peaks.TIER, (len(WIDTHS),)),
    ]
)
SECTIONS = np.dtype([(SECTION, STATE), (WARNING_SECTION, FOLLOWED)])
"""The second is blank unless a warning is open."""

# Times without a unit are shares of `warn_before`.
_LOOK_RECORDS, _LOOK_TIME = 32, 1 / 100  # The trends are fitted again after either.
_CONFIRM = 1 / 50  # A warning must have been due for this share of the time that is left.
_CLEARED, _CALM = 1.5, 1 / 24  # For an ending, the limit is this far off, and for this long.
_STALLED, _LEAST_STALL = 2.0, 1.5 * DAY  # Or the series has come no nearer for so long.
_RECENT, _LEAST_RECENT = 4.0, 3 * DAY  # A fall that recurs within this time is part of a cycle.
_LIKE_FALL = 0.7  # An earlier fall of this share of its size is a recurrence.
# The judge's ratio is 2 at `warn_before`, and critical with a quarter of that left.
_URGENCY, _MOST_RATIO = 0.75, 20.0
_COUNTS_PAST = 10.0  # A count this many times the limit shows that the limit is for its rate.
_NEAR_START = 0.25  # A series that starts within this share of its limit is past it,
# if it moves away for this many blocks, this wide, and by this many standard errors.
_AWAY_BLOCKS, _AWAY_WIDTH, _AWAY_SIGMAS = 10, DAY / 6, 10.0
_JITTER_MEMORY, _JITTER_CLIP = 100, 8.0  # Records, and jitters.
_FOLLOW_UP_SECONDS = 3600.0


@kernel
def advance(
    parameter_row: np.ndarray,
    states: np.ndarray,
    steps: np.ndarray,
    contexts: np.ndarray,
    trace: np.ndarray,
    alarms: np.ndarray,
    follow_ups: np.ndarray,
    first: int,
) -> tuple[int, int, int]:
    """Apply the steps from `first` on, until they end or an array for output is full.

    `trace` is the detector's of these steps. The output begins as zeros, and the last follow-up
    stays so. Returns how many alarms and follow-ups were written, and the next step.
    """
    parameters, count, told = parameter_row[0], 0, 0
    for row in range(first, len(steps)):
        if count == len(alarms) or told == len(follow_ups) - 1:
            return count, told, row
        step = steps[row]
        state, warning = states[step.slot].limit, states[step.slot].warning
        state.clock += step.elapsed / 1e6 * (state.readings > 0)
        reading = _reading_of(state, step, contexts, trace, row, parameters)
        height = math.nan if math.isnan(reading) else _note(state, reading, parameters)
        if math.isnan(height):
            continue
        has_event = _look(state, warning, height, parameters, step, alarms[count])
        if has_event:
            alarms[count].step = row
            count += 1
        if warning.direction and _follow(state, warning, reading, has_event, parameters, step):
            follow_ups[told] = warning
            follow_ups[told].link, warning.is_told = row, True
            told += 1
        if warning.status == RECOVERED:
            states[step.slot].warning = follow_ups[-1]
    return count, told, len(steps)


@inlined
def _reading_of(
    state: Row, step: Row, contexts: np.ndarray, trace: np.ndarray, row: int, parameters: Row
) -> float:
    """What the limit is held against, or NaN: the reading itself, whatever explains it.

    A disk that only fills is taken for a counter too, so a counter that was merely recognised keeps
    its count, unless that is far past the limit.
    """
    is_known = step.clock < CLOCK_PLANNED and step.clock != CLOCK_DOUBTFUL
    if len(contexts) and contexts[row].basis != NO_BASIS:
        reading, is_rate, reason = step.value, contexts[row].is_rate, contexts[row].reason
        is_known |= step.index > 0 and reason in (IS_LEARNING, WITHOUT_BASIS)
    else:
        is_for_rate = state.is_rate or step.value > _COUNTS_PAST * abs(parameters.limit)
        is_rate = parameters.counter or (trace[row].is_rate != 0 and is_for_rate)
        reading = trace[row].value if is_rate else step.value
    if is_known and is_rate != state.is_rate:
        state.is_rate, state.readings, state.side, state.clock = is_rate, 0, 0, 0.0
    return clamp(reading, LARGEST_SINGLE) if is_known and not math.isnan(reading) else math.nan


@inlined
def _note(state: Row, reading: float, parameters: Row) -> float:
    """Keep a reading, and return the height. A median of three passes over a lone wild one."""
    smooth, time = median_of_three(reading, state.recent[0], state.recent[1]), state.read_at
    off = min(abs(state.recent[0] - smooth), _JITTER_CLIP * state.jitter + state.resolution)
    state.jitter += (off - state.jitter) / min(state.readings + 1, _JITTER_MEMORY)
    move = abs(reading - state.recent[0])
    if move:
        state.resolution = min(state.resolution, move) if state.resolution else move
        state.has_fallen |= reading < state.recent[0]
    state.recent[0], state.recent[1], state.read_at = reading, state.recent[0], state.clock
    state.readings += 1
    if state.readings < 3:
        state.resolution = state.jitter = 0.0
        return math.nan
    if not state.side or state.limit != parameters.limit or state.side == -parameters.direction:
        _face(state, parameters.direction or (1 if smooth <= parameters.limit else -1), parameters)
        state.first = smooth
    height = clamp(state.side * (smooth - state.limit), LARGEST_SINGLE)
    peaks.add(state.tiers, time, height)
    return height


@part
def _face(state: Row, side: int, parameters: Row) -> None:
    """Take the limit as a ceiling or a floor. The peaks are kept if only its value has changed."""
    if side == state.side:
        peaks.shift(state.tiers, clamp(side * (state.limit - parameters.limit), LARGEST_SINGLE))
    else:
        for tier in state.tiers:
            tier.opened = 0
    state.limit, state.side = parameters.limit, side
    state.looked_at = state.held_since = state.pressed_at = 0.0


@allocating
def _look(state: Row, warning: Row, height: float, parameters: Row, step: Row, alarm: Row) -> bool:
    """Fit the trends if that is due. Returns whether `alarm` holds a warning or an ending."""
    now, is_open = state.clock, warning.direction != 0
    if is_open and (height > state.highest or height >= 0):
        state.highest, state.pressed_at = max(state.highest, height), now
    is_due = state.readings % _LOOK_RECORDS == 0
    is_due |= now - state.looked_at >= _LOOK_TIME * parameters.warn_before
    is_due |= height >= 0 and warning.ratio < _MOST_RATIO
    may_be_count = not (state.has_fallen or state.is_rate or parameters.direction)
    may_be_count &= state.recent[0] > _COUNTS_PAST * abs(state.limit) and state.side > 0
    if not is_due or may_be_count or state.readings < parameters.blind:
        return False
    state.looked_at = now
    if height >= 0:
        arrival = Arrival(0.0, 0.0, 0.0, height, 0.0, math.nan, 0.0, now)
    else:
        arrival = arrival_of(state, height, parameters.warn_before)
    left = arrival.likely
    if is_open:
        left = min(left, _left_at_pace(state, (step.time - warning.time) / 1e6, parameters))
    ratio = 2 * (parameters.warn_before / max(left, 1e-9)) ** _URGENCY
    ratio = _MOST_RATIO if height >= 0 else min(ratio, _MOST_RATIO / 2)

    if is_open:
        warning.ratio = max(warning.ratio, ratio)
        has_passed = _has_passed(state, height, arrival, parameters.warn_before)
        if not _has_held(state, has_passed, _CALM * parameters.warn_before):
            return False
        _describe(state, arrival, step, alarm)
        alarm.ends_time, alarm.ends_index = warning.time, warning.index
        alarm.direction, warning.status = -warning.direction, RECOVERED
    else:
        if _started_beyond(state, parameters):
            _face(state, -state.side, parameters)
            return False
        if not _has_held(state, ratio >= 2, _CONFIRM * arrival.likely):
            return False
        _describe(state, arrival, step, alarm)
        alarm.ratio = ratio
        if judge.decide(alarm, parameters) != WANTED:
            return False
        alarm.reaches_limit[0], alarm.reaches_limit[1] = arrival.earliest, arrival.likely
        alarm.reaches_limit[2] = arrival.latest
        _open(state, warning, height, alarm)
    state.held_since = 0.0
    return True


@part
def _left_at_pace(state: Row, elapsed: float, parameters: Row) -> float:
    """The seconds to the limit at the series' pace since its warning, `elapsed` seconds ago.

    A long window that takes in a flat past lags, and must not keep the incident from rising. But a
    few high readings make a quick pace, so this is never sooner than the notice that was asked for.
    """
    risen = state.highest - state.warned_height
    by_pace = elapsed * -state.highest / risen if risen > 0 else math.inf
    return max(by_pace, parameters.warn_before - elapsed)


@part
def _has_held(state: Row, holds: bool, seconds: float) -> bool:
    state.held_since = (state.held_since or state.clock) if holds else 0.0
    return holds and state.clock - state.held_since >= seconds


@part
def _has_passed(state: Row, height: float, arrival: Arrival, warn_before: float) -> bool:
    """True if no trend threatens, and the series has stalled or made an unusual retreat.

    A forecast that has merely become unclear is not enough, or the warning would flap.
    """
    if arrival.likely <= _CLEARED * warn_before:
        return False
    if state.clock - state.pressed_at > max(_STALLED * warn_before, _LEAST_STALL):
        return True
    fall = state.highest - height
    if height > _CLEARED * min(state.warned_height, 0.0) or fall <= 1.5 * state.resolution:
        return False
    since = state.clock - max(_RECENT * warn_before, _LEAST_RECENT)
    like_it = peaks.count_falls(state.tiers, _LIKE_FALL * fall, math.nan, 0.0, since)
    return like_it < HABIT  # This fall is one of them.


@allocating
def _started_beyond(state: Row, parameters: Row) -> bool:
    """True if a young series began near its limit, and has moved clearly away ever since.

    Without `direction`, nothing else tells a full disk from a battery above its floor.
    """
    age, gap = state.clock, abs(state.first - state.limit)
    is_young = parameters.warn_before / 2 <= age <= _RECENT * parameters.warn_before
    if parameters.direction or not is_young or gap > _NEAR_START * abs(state.limit):
        return False
    for number in range(len(WIDTHS)):
        tier = state.tiers[number]
        count = peaks.complete(tier)
        if tier.opened <= peaks.BLOCKS and count >= _AWAY_BLOCKS and WIDTHS[number] >= _AWAY_WIDTH:
            line = fit(tier, count, WIDTHS[number], state.resolution, False, False).line
            least = max(gap / 2, 2 * state.resolution) / age
            return -line.slope > max(least, _AWAY_SIGMAS * math.sqrt(line.slope_variance))
    return False


@part
def _describe(state: Row, arrival: Arrival, step: Row, alarm: Row) -> None:
    """`before` is the reading, `after` the line through the peaks, and `threshold` the limit."""
    describe(alarm, LIMIT, math.nan, state.recent[0], arrival.noise, step)
    alarm.direction, alarm.is_rate = state.side, state.is_rate
    alarm.after_level = state.limit + state.side * arrival.level
    alarm.before_slope = alarm.after_slope = state.side * arrival.slope
    alarm.statistic, alarm.threshold = alarm.after_level, state.limit
    alarm.interval = step.elapsed / 1e6
    _sketch(state, arrival.since, step.time, alarm)


@part
def _sketch(state: Row, since: float, time: int, alarm: Row) -> None:
    """Draw the peaks of the finest tier that reaches back to `since`, and the latest reading."""
    tier = state.tiers[0]
    for coarser in state.tiers[1:]:
        if block_at(tier, peaks.complete(tier)).time > since:
            tier = coarser
    count = peaks.complete(tier)
    for point in range(count):
        block = block_at(tier, count - point)
        alarm.sketch_times[point] = time - round(1e6 * (state.clock - block.time))
        alarm.sketch_values[point] = state.limit + state.side * float64(block.peak)
    alarm.sketch_times[count], alarm.sketch_values[count] = time, state.recent[0]
    alarm.points = count + 1


@part
def _open(state: Row, warning: Row, height: float, alarm: Row) -> None:
    warning["type"], warning.direction, warning.status = LIMIT, alarm.direction, OPEN
    warning.time, warning.index, warning.ratio = alarm.time, alarm.index, alarm.ratio
    warning.level = state.limit
    state.warned_height, state.highest = state.side * (alarm.after_level - state.limit), height
    state.pressed_at = state.clock


@part
def _follow(
    state: Row, warning: Row, reading: float, has_event: bool, parameters: Row, step: Row
) -> bool:
    """Add a reading to the warning's chart, and return whether a follow-up is due."""
    warning.records += 1
    warning.latest_time, warning.latest_value = step.time, reading
    warning.latest_expected, warning.is_growing = math.nan, warning.status == OPEN
    chart.add(warning, step.time, reading, state.limit, 0.0, 0.0)
    is_old = state.clock - state.told_at >= _FOLLOW_UP_SECONDS
    if not (has_event or is_old or warning.ratio > tuned.NEWS_RATIO * warning.told_ratio):
        return False
    state.told_at, warning.told_ratio = state.clock, warning.ratio
    return True
