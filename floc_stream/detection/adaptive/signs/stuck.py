"""A stuck value: a run of equal records that neither chance nor the series' habits explain."""

import math

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.signs.telling import begin, describe, end
from floc_stream.detection.lulls import excused, note_lull
from floc_stream.kinds import STUCK

_SHORTEST = 10  # Records.
_FEWEST_RUNS = 30  # Before which a series has not shown that it varies.
_UNLIKELY = math.log(1e-10)
_KEPT = 0.999  # Of the past runs' sums, at each new run.


@inlined
def watch(repeats: Row, may_tell: bool, parameters: Row, step: Row, alarm: Row) -> bool:
    """Returns whether `alarm` now says that the value is stuck, or moves again."""
    if step.value == repeats.value and repeats.run:
        repeats.run = min(repeats.run + 1, 10**9)
        return repeats.run >= _SHORTEST and may_tell and _judge(repeats, parameters, step, alarm)
    run = repeats.run * 1.0
    is_told = run >= _SHORTEST and _end_long_run(repeats, step, alarm)
    run = min(run, _longest_by_chance(repeats)) if is_told else run
    repeats.records, repeats.squares = (
        _KEPT * repeats.records + run,
        _KEPT * repeats.squares + run * run,
    )
    repeats.value, repeats.start, repeats.run = step.value, step.time, 1
    repeats.runs = min(repeats.runs + 1, _FEWEST_RUNS)
    return is_told


@part
def _longest_by_chance(repeats: Row) -> float:
    """By the length of the run that a typical record lies in, so that long runs count for more."""
    repeating = 1 - repeats.records / repeats.squares
    return max(_UNLIKELY / math.log(max(repeating, 1e-9)), _SHORTEST)


@part
def _judge(repeats: Row, parameters: Row, step: Row, alarm: Row) -> bool:
    if repeats.told["size"] or repeats.runs < _FEWEST_RUNS:
        return False
    bar = _longest_by_chance(repeats)
    if repeats.run < bar:
        return False
    if parameters.habits and step.time - repeats.start < excused(repeats.lulls, repeats.start):
        return False
    describe(alarm, STUCK, 0.0, step.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    alarm.onset_time, alarm.onset_index = repeats.start, step.index - repeats.run + 1
    alarm.statistic, alarm.threshold = repeats.run, bar
    begin(repeats.told, -1.0, step)
    return True


@part
def _end_long_run(repeats: Row, step: Row, alarm: Row) -> bool:
    note_lull(repeats.lulls, repeats.start, 1.0 * (step.time - repeats.start))
    if not repeats.told["size"]:
        return False
    describe(alarm, STUCK, step.value - repeats.value, repeats.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    end(repeats.told, alarm)
    return True
