"""Counters: their rate a second, and recognising one that the settings do not declare.

A counter never falls, except at a reset or a wrap. Nor does a line that is steeper than its noise.
They differ in that a line's noise cancels from one rise to the next, while counts add up.

Nor does a sawtooth fall between its resets, but it resets often. So resets and dips are paid for
with the rises before them, and a series that cannot pay is a gauge.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64
from floc_stream.detection.method import CLOCK_DOUBTFUL, CLOCK_SET_BACK

COUNTER = np.dtype(
    [
        ("last_count", "<f8"),
        ("since", "<f4"),  # Seconds since that reading, in records that gave no rate.
        ("spacing", "<f4"),  # The typical seconds between records.
        ("last_rate", "<f4"),  # If negative, minus the factor by which the count has just leapt.
        ("mean_rate", "<f4"),
        ("wobble", "<f4"),  # The typical size of a rate's error,
        ("drift", "<f4"),  # the fading sum of these errors,
        ("drift_size", "<f4"),  # and its typical size.
        ("rises", "<u2"),  # Since the last fall, less what its resets and dips have cost.
        ("debt", "<u2"),  # Rises that must follow a fall before it is forgiven.
        ("climb", "u1"),  # Rises since the last fall or reset.
        ("readings", "u1"),
        ("rates", "u1"),  # Since the last fall.
        ("uneven", "u1"),  # Rates that differed from the one before.
        ("below", "u1"),  # Records in a row that lay below `last_count`, or NEW_UNIT.
        ("has_fallen", "?"),
        ("has_reset", "?"),
        ("is_recognised", "?"),
    ]
)

LASTING_FALL = 10  # Records.
NEW_UNIT = 255  # The counts have changed their unit, as from bytes to kilobytes.

_MOST_RISES = 30_000  # Twice this still fits 16 bits.
_LEAST_WRAP = 2.0**15  # Any sawtooth comes near a smaller power of two by chance.
_RECOGNISED_BY = (
    3 * tuned.COUNTER_RATES
)  # Nearly every counter has shown itself by this many rates.
# Records: after which the spacing is known, and over which it is averaged. One gap counts for at
# most _SPACING_CLIP spacings, or later records would look like near-duplicates.
_SPACING_KNOWN, _SPACING_MEMORY, _SPACING_CLIP = 4, 16, 8.0
# A reset follows a few rises, and leaves a small share of the count or a few intervals' worth.
_RISES_BEFORE_RESET, _NEAR_ZERO, _FRESH_INTERVALS = 3, 0.05, 3.0
_SAME_RATE = 1e-4  # Rates that differ by a smaller share are those of an exact line.
_RATE_MEMORY, _WOBBLE_MEMORY = 32, 100  # Rates.
_ERROR_CLIP = 5.0  # Wobbles. Unclipped, one step in a line would pass for counts.


@inlined
def rate_of(counter: Row, step: Row, count: float, is_named: bool) -> float:
    """The rise a second since the last reading. NaN where there is none, as at a reset."""
    if counter.debt > tuned.FALL_DEBT // 2:
        return _follow_gauge(counter, count)
    elapsed = step.elapsed * 1e-6
    if counter.readings and step.clock == CLOCK_DOUBTFUL:
        return math.nan
    _note_spacing(counter, elapsed)
    counter.since = seconds = counter.since + elapsed
    if counter.readings > 1 and seconds <= tuned.NEAR_DUPLICATE * counter.spacing:
        return math.nan

    rise = count - counter.last_count
    is_known = counter.readings > 1 and step.clock != CLOCK_SET_BACK
    is_after_gap = seconds > tuned.LONGEST_RATE * counter.spacing
    if is_known and rise < 0 and not is_named and not _follow_fall(counter, count, seconds):
        return math.nan
    earlier = counter.last_count
    counter.last_count, counter.since, counter.below = count, 0.0, 0
    is_leap = count > tuned.LEAP * earlier or tuned.LEAP * count < earlier
    if (is_leap or counter.last_rate < 0) and is_known and (is_named or counter.is_recognised):
        if rise > 0 and _takes_new_unit(counter, count, rise / seconds):
            return math.nan
        if is_leap:
            _note_leap(counter, count, earlier)
    if not is_known or rise < 0:
        counter.climb = 0
        return math.nan
    if rise > 0:
        counter.climb = min(counter.climb + 1, 255)
        counter.rises, counter.debt = min(counter.rises + 1, _MOST_RISES), max(counter.debt - 1, 0)
    rate = rise / seconds
    if is_named and counter.last_rate >= 0:
        counter.mean_rate += (min(rate, LARGEST_SINGLE) - counter.mean_rate) * (1 / _RATE_MEMORY)
    elif counter.last_rate >= 0:
        _update_rate_statistics(counter, min(rate, LARGEST_SINGLE))
    return math.nan if is_after_gap else rate


@part
def _follow_fall(counter: Row, count: float, seconds: float) -> bool:
    """Take in a reading below the last. False if the next rise is not to be measured from it."""
    is_reset = _is_reset(counter, count, seconds)
    is_free = is_reset and (not counter.has_reset or _is_wrap(counter, seconds))
    cost = 0 if is_free or counter.below else tuned.RESET_COST if is_reset else tuned.FALL_COST
    if not counter.is_recognised and (cost > counter.rises or not is_reset):
        note_fall(counter)
        return True
    if cost > counter.rises:
        counter.below, counter.climb = LASTING_FALL, 0
        return False
    if is_reset:
        counter.rises = max(counter.rises - cost, min(counter.rises, tuned.COUNTER_RATES))
        counter.has_reset = True
        return True
    # Perhaps a second sender that lags. If it lasts, it is a fall or a smaller unit.
    counter.rises, counter.below = counter.rises - cost, counter.below + 1
    if counter.below == 1 and tuned.LEAP * count < counter.last_count:
        _note_leap(counter, count, counter.last_count)
    elif counter.below == LASTING_FALL and counter.last_rate < 0:
        rise = count + counter.last_rate * counter.last_count
        _takes_new_unit(counter, count, rise / (seconds * (1 - 1 / LASTING_FALL)))
    return False


@part
def _note_leap(counter: Row, count: float, earlier: float) -> None:
    if min(count, earlier) > 0:
        counter.last_rate = -min(count / earlier, LARGEST_SINGLE)


@part
def _takes_new_unit(counter: Row, count: float, rate: float) -> bool:
    """Given the first rate after a leap of the count, decide whether its unit has changed.

    Then the rate has changed by the same factor. After a reset or a burst it has not.
    """
    if counter.last_rate >= 0:
        return False
    factor, counter.last_rate = -float64(counter.last_rate), counter.mean_rate
    expected = factor * counter.mean_rate
    if min(rate, expected) <= 0 or count < tuned.OLD_COUNT * rate * counter.spacing:
        return False
    if abs(math.log(rate / expected)) > tuned.SAME_FACTOR * abs(math.log(factor)):
        return False
    counter.mean_rate, counter.last_rate = min(rate, LARGEST_SINGLE), -factor
    counter.wobble = min(factor * counter.wobble, LARGEST_SINGLE)
    counter.drift_size, counter.drift = min(factor * counter.drift_size, LARGEST_SINGLE), 0.0
    counter.last_count, counter.since, counter.below = count, 0.0, NEW_UNIT
    return True


@part
def take_unit_factor(counter: Row) -> float:
    """Acknowledge a NEW_UNIT, and return the factor by which it has changed the rate."""
    factor, counter.last_rate, counter.below = -float64(counter.last_rate), counter.mean_rate, 0
    return factor


@inlined
def skip(counter: Row) -> None:
    """Pass over a record. The next one then gives no rate, since its rise would span this one."""
    counter.readings = 0


@inlined
def _follow_gauge(counter: Row, value: float) -> float:
    """The fast path for a series that has lately fallen, as most have. It only counts rises.

    The debt grows with each fall, so that a long climb does not make an old gauge a counter.
    """
    rises, falls = value > counter.last_count, value < counter.last_count
    owed = min(counter.debt - rises + tuned.FALL_COST * falls, 2 * _MOST_RISES)
    counter.debt = max(owed, falls * max(tuned.FALL_DEBT, 2 * counter.rises))
    counter.rises = min(counter.rises + rises, _MOST_RISES) * (1 - falls)
    counter.last_count = value
    return math.nan


@inlined
def note_fall(counter: Row) -> None:
    # What falls again and again is a sawtooth, however long its teeth are.
    counter.debt = max(tuned.FALL_DEBT, 2 * counter.rises * counter.has_fallen)
    counter.has_fallen, counter.has_reset, counter.is_recognised = True, False, False
    counter.rates = counter.rises = counter.uneven = counter.below = 0
    counter.last_rate = max(counter.last_rate, 0.0)


@inlined
def looks_like_counter(counter: Row) -> bool:
    """Whether the series is a counter, by all that it has done so far."""
    if counter.debt or counter.last_count < 0 or counter.rises < tuned.COUNTER_RISES:
        return False
    if counter.has_reset and (counter.is_recognised or counter.rises >= tuned.COUNTER_RATES):
        return True
    needed = tuned.CANCELS if counter.is_recognised else tuned.ADDS_UP
    has_shown = counter.rates >= tuned.COUNTER_RATES and counter.uneven >= tuned.COUNTER_RISES
    return has_shown and counter.drift_size >= needed * counter.wobble


@inlined
def may_be_counter(counter: Row) -> bool:
    """Whether the series rises like a counter, but is too young to be recognised as one.

    Watched as a gauge, it would seem to change all the time.
    """
    is_young = not counter.is_recognised and counter.rates < _RECOGNISED_BY
    return (
        is_young and not counter.debt and min(counter.uneven, counter.rises) >= tuned.COUNTER_RISES
    )


@inlined
def _note_spacing(counter: Row, elapsed: float) -> None:
    if counter.readings > _SPACING_KNOWN and counter.spacing > 0:
        elapsed = min(elapsed, _SPACING_CLIP * counter.spacing)
    if counter.readings:
        counter.spacing += (elapsed - counter.spacing) / counter.readings
    counter.readings = min(counter.readings + 1, _SPACING_MEMORY)


@inlined
def _is_reset(counter: Row, count: float, seconds: float) -> bool:
    """True if the count fell to near zero, or to about what it adds between two readings."""
    if counter.climb < (1 if counter.is_recognised else _RISES_BEFORE_RESET) or count < 0:
        return False
    fresh = min(_most_rise(counter, seconds), counter.last_count / 2)
    return count <= max(_NEAR_ZERO * counter.last_count, fresh)


@inlined
def _is_wrap(counter: Row, seconds: float) -> bool:
    """True if the count was about to pass a power of two, where a register runs over."""
    last, most = counter.last_count, counter.last_count + _most_rise(counter, seconds)
    return last >= _LEAST_WRAP and math.floor(math.log2(last)) < math.floor(math.log2(most))


@inlined
def _most_rise(counter: Row, seconds: float) -> float:
    return _FRESH_INTERVALS * max(counter.mean_rate, counter.last_rate) * seconds


@inlined
def _update_rate_statistics(counter: Row, rate: float) -> None:
    """Update the statistics of the rate that distinguish a counter from a steep line."""
    counter.rates = min(counter.rates + 1, 255)
    if counter.rates == 1:
        counter.mean_rate = counter.last_rate = rate
        counter.wobble = counter.drift = counter.drift_size = 0.0
    if abs(rate - counter.last_rate) > _SAME_RATE * rate:
        counter.uneven = min(counter.uneven + 1, 255)
    counter.mean_rate += (rate - counter.mean_rate) / min(counter.rates, _RATE_MEMORY)
    error = rate - counter.mean_rate
    if counter.uneven > tuned.COUNTER_RISES and counter.last_rate > 0:
        error = clamp(error, _ERROR_CLIP * counter.wobble)
    counter.last_rate, counter.drift = rate, tuned.DRIFT_FADING * counter.drift + error
    learning_rate = max(2 / (counter.rates + 1), 1 / _WOBBLE_MEMORY)
    counter.wobble += learning_rate * (abs(error) - counter.wobble)
    counter.drift_size += learning_rate * (abs(counter.drift) - counter.drift_size)
