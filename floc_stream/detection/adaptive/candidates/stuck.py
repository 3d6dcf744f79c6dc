"""A stuck value: a run of equal records that neither chance nor the series' habits explain."""

import math

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.candidates.alarms import begin, describe, end
from floc_stream.detection.pauses import note_pause, ordinary_pause
from floc_stream.kinds import STUCK

_FEWEST_RUNS = 30  # Until this many runs have ended, a series has not shown that it varies.
_KEPT = 0.999  # The share of the past runs' sums that is kept at each new run.


@inlined
def watch(repeats: Row, may_publish: bool, parameters: Row, step: Row, alarm: Row) -> bool:
    """Returns whether `alarm` now says that the value is stuck, or moves again."""
    if step.value == repeats.value and repeats.run:
        repeats.run = min(repeats.run + 1, 10**9)
        return (
            repeats.run >= tuned.STUCK_RECORDS
            and may_publish
            and _propose(repeats, parameters, step, alarm)
        )
    run = repeats.run * 1.0
    has_ended = run >= tuned.STUCK_RECORDS and _end_long_run(repeats, step, alarm)
    run = min(run, tuned.STUCK_RECORDS)  # Longer ones are remembered as pauses.
    repeats.records = _KEPT * repeats.records + run
    repeats.squares = _KEPT * repeats.squares + run * run
    repeats.value, repeats.start, repeats.run = step.value, step.time, 1
    repeats.runs = min(repeats.runs + 1, _FEWEST_RUNS)
    return has_ended


@part
def _longest_by_chance(repeats: Row, chance: float) -> float:
    """The run length that has probability `chance`, if lengths are geometric.

    The chance of a repeat comes from the run that a typical record lies in, so that long runs count
    for more.
    """
    repeating = 1 - (repeats.records + 1) / (repeats.squares + 1)
    return 1 + math.log(chance) / math.log(max(repeating, 1e-9))


@part
def _propose(repeats: Row, parameters: Row, step: Row, alarm: Row) -> bool:
    """Score the present run, and return whether `alarm` now says that the value is stuck."""
    if repeats.event["size"] or repeats.runs < _FEWEST_RUNS:
        return False
    threshold = max(_longest_by_chance(repeats, tuned.STUCK_CHANCE), tuned.STUCK_RECORDS)
    if repeats.run < threshold:
        return False
    ratio = repeats.run / _longest_by_chance(repeats, tuned.SINGLE_TAIL)
    pause = ordinary_pause(repeats.pauses, repeats.start)
    if parameters.habits and pause:
        ratio = min(ratio, (step.time - repeats.start) / pause)
    if ratio < parameters.min_ratio:
        return False
    describe(alarm, STUCK, 0.0, step.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    alarm.onset_time, alarm.onset_index = repeats.start, step.index - repeats.run + 1
    alarm.statistic, alarm.threshold = repeats.run, threshold
    alarm.score = judge.score_of(ratio)
    begin(repeats.event, -1.0, step)
    return True


@part
def _end_long_run(repeats: Row, step: Row, alarm: Row) -> bool:
    """Remember the run as a pause, and return whether `alarm` now ends a stuck event."""
    note_pause(repeats.pauses, repeats.start, 1.0 * (step.time - repeats.start))
    if not repeats.event["size"]:
        return False
    describe(alarm, STUCK, step.value - repeats.value, repeats.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    end(repeats.event, alarm)
    return True
