"""A cycle of known period, as a small line in each of its slots, so that sharp edges survive.

The first two periods only teach it. The difference between them is the trend, which is then taken
out of the slots and left to the baseline.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.line import LINE, add, leverage, predict, reset

CYCLE = np.dtype(
    [
        ("began", "<i8"),  # The clock when the learning began.
        ("trend_weight", "<f8"),
        ("trend", "<f8"),  # The rise in one period.
        ("typical_step", "<f8"),
        ("coarseness", "<f8"),  # Errors below this may be the slots' own.
        ("earlier_value", "<f8"),  # Learning runs a record behind, to see both neighbours.
        ("held_value", "<f8"),
        ("held_local", "<i8"),
        ("held_clock", "<i8"),
        ("seen", "<i8"),
        ("relearn_from", "<i8"),  # The first period in which it may be learned anew.
        ("is_known", "<i8"),
    ]
)

SLOT = np.dtype(
    [
        ("line", LINE),  # Over the place within the slot, from 0 to 1.
        ("mean_clock", "<f8"),  # In periods while learning; then the slot's records a period.
        ("change_size", "<f4"),  # The last change that began here,
        ("change_period", "<u4"),  # and in which period.
    ]
)

_WEEK = 7 * 86400 * 10**6
_PERIODS_REMEMBERED = 14
_SLOPE_PRIOR = 0.05  # Keeps records that always fall at one place from giving a slot a wild slope.
_NEAR_SLOTS = 2
_RELEARN_EVERY = 30  # Periods.


def slot_count(period: int) -> int:
    """Slots of five minutes for a day, and of half an hour for a week: edges fall between them."""
    return 336 if period % _WEEK == 0 else 288


@inlined
def _locate(slots: np.ndarray, local: int, period: int) -> tuple[int, float]:
    # A little early, so that records due at a slot's start stay in it despite jitter.
    position = (local % period) / period * len(slots) + 0.002
    return int(position) % len(slots), position - int(position)


@part
def expect(
    cycle: Row, slots: np.ndarray, local: int, clock: int, value: float, parameters: Row
) -> tuple[float, float]:
    """The cycle's value now and its leverage; NaN while the cycle or this slot is unknown."""
    if not cycle.is_known:
        if not math.isnan(value):
            _study(cycle, slots, local, clock, value, parameters.period)
        return math.nan, 0.0
    place, within = _locate(slots, local, parameters.period)
    line = slots[place].line
    if line.weight == 0:
        return math.nan, 0.0
    return predict(line, within), leverage(line, within)


@part
def learn(slots: np.ndarray, local: int, residual: float, parameters: Row) -> None:
    place, within = _locate(slots, local, parameters.period)
    slot = slots[place]
    if math.isnan(residual):
        return
    memory = _PERIODS_REMEMBERED * max(slot.mean_clock, 1.0)
    add(slot.line, within, predict(slot.line, within) + residual, 1.0, memory)
    slot.line.spread = max(slot.line.spread, _SLOPE_PRIOR)


@part
def recurs(cycle: Row, slots: np.ndarray, onset: int, alarm: Row, parameters: Row) -> bool:
    """A change like the one a period earlier belongs to the cycle, which is then learned anew."""
    place, _ = _locate(slots, onset, parameters.period)
    period, size = onset // parameters.period & 0x7FFFFFFF, alarm["size"]
    is_repeat = False
    for near in range(place - _NEAR_SLOTS, place + _NEAR_SLOTS + 1):
        slot = slots[near % len(slots)]
        was_last_period = slot.change_period == period - 1 + near // len(slots)
        if was_last_period and slot.change_size and 0.5 < size / slot.change_size < 2:
            is_repeat = True
    slots[place].change_period, slots[place].change_size = period, min(max(size, -1e30), 1e30)
    if is_repeat and period >= cycle.relearn_from:
        cycle.relearn_from, cycle.is_known, cycle.seen = period + _RELEARN_EVERY, 0, 0
    return is_repeat


@part
def _study(
    cycle: Row, slots: np.ndarray, local: int, clock: int, value: float, period: int
) -> None:
    if cycle.seen == 0:
        cycle.began, cycle.held_value = clock, value
        cycle.trend = cycle.trend_weight = cycle.typical_step = 0.0
        for slot in slots:
            reset(slot.line)
            slot.mean_clock = 0.0
    else:
        _study_held(cycle, slots, value, period)
    cycle.earlier_value, cycle.held_value = cycle.held_value, value
    cycle.held_local, cycle.held_clock = local, clock
    cycle.seen += 1
    if clock - cycle.began >= 2 * period and cycle.trend_weight > 0:
        _take_out_trend(cycle, slots)


@part
def _study_held(cycle: Row, slots: np.ndarray, following: float, period: int) -> None:
    value, earlier = cycle.held_value, cycle.earlier_value
    low, high = min(earlier, following), max(earlier, following)
    typical = min(max(value, low), high)
    if abs(value - typical) > 8 * max(high - low, cycle.typical_step) or cycle.seen == 1:
        value = typical if cycle.seen > 1 else math.nan
    if math.isnan(value):
        cycle.held_value = following
        return
    step = min(abs(value - earlier), abs(following - value))
    cycle.typical_step += (step - cycle.typical_step) / min(cycle.seen - 1, 100)

    place, within = _locate(slots, cycle.held_local, period)
    slot, periods = slots[place], (cycle.held_clock - cycle.began) / period
    line, apart = slot.line, periods - slot.mean_clock
    if line.weight and apart > 0.25:
        # Least squares within the slots, on how many periods lie between their records.
        pull = apart * line.weight / (line.weight + 1)
        cycle.trend_weight += pull * apart
        miss = value - predict(line, within) - cycle.trend * apart
        cycle.trend += pull * miss / cycle.trend_weight
    add(line, within, value, 1.0, math.inf)
    line.spread = max(line.spread, _SLOPE_PRIOR)
    slot.mean_clock += apart / line.weight


@part
def _take_out_trend(cycle: Row, slots: np.ndarray) -> None:
    travelled, last_level = 0.0, math.nan
    for slot in slots:
        if slot.line.weight:
            slot.line.level -= cycle.trend * slot.mean_clock
            travelled += 0.0 if math.isnan(last_level) else abs(slot.line.level - last_level)
            last_level = slot.line.level
        if slot.line.weight < 4:  # Its slope joins records of two periods, and so holds the trend.
            slot.line.slope, slot.line.spread = 0.0, _SLOPE_PRIOR
        slot.mean_clock = slot.line.weight / 2
    cycle.is_known, cycle.coarseness = 1, 0.5 * travelled / len(slots)
