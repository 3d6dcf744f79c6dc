"""A stuck value: a run of equal records that neither chance nor the series' habits explain."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.checks.interface import (
    CANDIDATE,
    NOTHING,
    OPEN_EVENT,
    Sample,
    describe,
    end,
)
from floc_stream.detection.pauses import KEPT_PAUSES, PAUSE, note_pause, ordinary_pause
from floc_stream.kinds import STUCK

KIND, SECTION = STUCK, "stuck"

STATE = np.dtype(
    [
        ("event", OPEN_EVENT),
        ("pauses", PAUSE, (KEPT_PAUSES,)),
        ("value", "<f8"),
        ("start", "<i8"),  # When the run of this value began,
        ("run", "<u4"),  # and its records.
        ("runs", "<u4"),  # How many runs have ended.
        ("records", "<f4"),  # Fading sums of past runs' lengths, and of their squares.
        ("squares", "<f4"),
    ]
)

_FEWEST_RUNS = 30  # Until this many runs have ended, a series has not shown that it varies.
_KEPT = 0.999  # The share of the past runs' sums that is kept at each new run.


@inlined
def watch(repeats: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> int:
    if step.value == repeats.value and repeats.run:
        repeats.run = min(repeats.run + 1, 10**9)
        is_long = repeats.run >= tuned.STUCK_RECORDS
        return _propose(repeats, parameters, step, alarm) if is_long else NOTHING
    run = repeats.run * 1.0
    proposal = _end_long_run(repeats, step, alarm) if run >= tuned.STUCK_RECORDS else NOTHING
    run = min(run, tuned.STUCK_RECORDS)  # Longer ones are remembered as pauses.
    repeats.records = _KEPT * repeats.records + run
    repeats.squares = _KEPT * repeats.squares + run * run
    repeats.value, repeats.start, repeats.run = step.value, step.time, 1
    repeats.runs = min(repeats.runs + 1, _FEWEST_RUNS)
    return proposal


@part
def _longest_by_chance(repeats: Row, chance: float) -> float:
    """The run length that has probability `chance`, if lengths are geometric.

    The chance of a repeat comes from the run that a typical record lies in, so that long runs count
    for more.
    """
    repeating = 1 - (repeats.records + 1) / (repeats.squares + 1)
    return 1 + math.log(chance) / math.log(max(repeating, 1e-9))


@part
def _propose(repeats: Row, parameters: Row, step: Row, alarm: Row) -> int:
    """Propose the present run, if chance does not explain it."""
    if repeats.event["size"] or repeats.runs < _FEWEST_RUNS:
        return NOTHING
    threshold = max(_longest_by_chance(repeats, tuned.STUCK_CHANCE), tuned.STUCK_RECORDS)
    if repeats.run < threshold:
        return NOTHING
    ratio = repeats.run / _longest_by_chance(repeats, tuned.SINGLE_TAIL)
    pause = ordinary_pause(repeats.pauses, repeats.start)
    if parameters.habits and pause:
        ratio = min(ratio, (step.time - repeats.start) / pause)
    describe(alarm, STUCK, 0.0, step.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    alarm.onset_time, alarm.onset_index = repeats.start, step.index - repeats.run + 1
    alarm.statistic, alarm.threshold = repeats.run, threshold
    alarm.ratio = ratio
    return CANDIDATE


@part
def _end_long_run(repeats: Row, step: Row, alarm: Row) -> int:
    """Remember the run as a pause, and end its event if it had one."""
    note_pause(repeats.pauses, repeats.start, 1.0 * (step.time - repeats.start))
    if not repeats.event["size"]:
        return NOTHING
    describe(alarm, STUCK, step.value - repeats.value, repeats.value, math.nan, step)
    alarm["size"] = alarm.relative_size = math.nan
    return end(repeats.event, alarm)
