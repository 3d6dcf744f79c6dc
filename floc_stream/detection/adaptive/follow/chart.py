"""A followed change's chart: its readings and band from before the onset, in a fixed space."""

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp
from floc_stream.detection.followed import CHART_POINTS

_MOST_BEFORE = 8  # Points before the onset. They are never merged.


@part
def start(change: Row, alarm: Row) -> None:
    """Begin with the alarm's sketch."""
    before = 0
    while before < alarm.points and alarm.sketch_times[before] < alarm.onset_time:
        before += 1
    stride = 1 + before // _MOST_BEFORE  # So that they reach back over the whole sketch.
    for point in range(alarm.points):
        back = before - 1 - point
        if back < 0 or (back % stride == 0 and back // stride < _MOST_BEFORE):
            time = alarm.sketch_times[point]
            expected = change.slope * (time - alarm.onset_time) + alarm.sketch_cycle[point]
            reading, below, above = alarm.sketch_values[point], change.reach[0], change.reach[1]
            _append(change, time, reading, change.level + expected, below, above)
            change.points_before += back >= 0


@part
def add(
    change: Row, time: int, reading: float, expected: float, below: float, above: float
) -> None:
    _append(change, time, reading, expected, below, above)
    previous = change.points - 2
    is_short = CHART_POINTS * change.chart[previous].records < change.records
    if previous >= change.points_before and is_short:
        _merge(change, previous)


@part
def _append(
    change: Row, time: int, reading: float, expected: float, below: float, above: float
) -> None:
    if change.points == CHART_POINTS:
        _merge(change, _shortest_pair(change))
    point = change.chart[change.points]
    point.time, point.records = time, 1
    point["mean"] = point.least = point.most = clamp(reading - change.level, LARGEST_SINGLE)
    point.expected = clamp(expected - change.level, LARGEST_SINGLE)
    point.below, point.above = min(below, LARGEST_SINGLE), min(above, LARGEST_SINGLE)
    change.points += 1


@inlined
def _shortest_pair(change: Row) -> int:
    chart, best = change.chart, 1 * change.points_before
    for first in range(best + 1, CHART_POINTS - 1):
        records = chart[first].records + chart[first + 1].records
        if records < chart[best].records + chart[best + 1].records:
            best = first
    return best


@part
def _merge(change: Row, first: int) -> None:
    """Merge the point after `first` into it."""
    kept, next_one = change.chart[first], change.chart[first + 1]
    kept.records += next_one.records
    share = next_one.records / kept.records
    kept["mean"] += share * (next_one["mean"] - kept["mean"])
    # The band covers both points' bands, as `least` and `most` cover their readings.
    low = min(kept.expected - kept.below, next_one.expected - next_one.below)
    high = max(kept.expected + kept.above, next_one.expected + next_one.above)
    kept.expected += share * (next_one.expected - kept.expected)
    kept.below, kept.above = kept.expected - low, high - kept.expected
    kept.least, kept.most = min(kept.least, next_one.least), max(kept.most, next_one.most)
    change.points -= 1
    for later in range(first + 1, change.points):
        change.chart[later] = change.chart[later + 1]
