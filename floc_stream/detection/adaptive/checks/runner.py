"""Runs each check that the settings ask for, and puts its candidates to the judge."""

import math
from collections.abc import Callable
from functools import reduce
from types import ModuleType

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, sketch
from floc_stream.detection.adaptive.checks import outlier, spike, spread, stuck
from floc_stream.detection.adaptive.checks.interface import CANDIDATE, NOTHING, Sample, keep_open
from floc_stream.detection.adaptive.follow.forecast import moves_level, verdict_as_news
from floc_stream.detection.adaptive.forecast.line import predict
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import minmod
from floc_stream.detection.followed import Following
from floc_stream.detection.method import CLOCK_STEADY, RESTARTED, WANTED, WARM_UP, WITH_CHANGE
from floc_stream.kinds import OUTLIER, SPIKE

CHECKS = (stuck, spike, spread, outlier)
"""In the order in which they see a record. Jumps and kinks come before them (floc/watch.py)."""

MOST_ALARMS = len(CHECKS)  # For one record.

_PREVIOUS = np.dtype(
    [
        ("reading", "<f8"),
        ("cyclic", "<f8"),
        ("clock", "<i8"),
        ("number", "<i8"),  # As in a Sample.
        ("is_rate", "?"),
    ]
)

SECTIONS = np.dtype([("previous", _PREVIOUS), *((each.SECTION, each.STATE) for each in CHECKS)])
"""The previous record, and each check's section. A state has them only if a check is on."""


@inlined
def watch(
    sections: Row,
    following: Following,
    series: Row,
    forecast: Forecast,
    is_usable: bool,
    follows_change: bool,
    parameters: Row,
    step: Row,
    trace: np.ndarray,
    row: int,
    alarms: np.ndarray,
    first: int,
) -> int:
    """Write alarms from the index `first` on, and return the next free index.

    If there is a `trace`, its `row` gets the verdict on any candidate.
    """
    if step.clock != CLOCK_STEADY:
        if len(trace):
            trace[row].verdict = RESTARTED
        return first
    sample = _sample_of(sections.previous, series, forecast, is_usable, follows_change)
    if len(trace) and sample.number <= spike.FIRST_WATCHED:
        trace[row].verdict = RESTARTED
    return _run_all(
        sections, following, series, sample, parameters, step, trace, row, alarms, first
    )


@part
def _verdict_on(
    following: Following, series: Row, sample: Sample, parameters: Row, alarm: Row
) -> int:
    """Score a check's candidate, and return WANTED or the first reason not to publish it."""
    core, verdict = series.core, judge.decide(alarm, parameters)
    # An outlier is judged by its peers, and needs no history of its own.
    if not (core.has_changed or core.seen >= parameters.blind or alarm["type"] == OUTLIER):
        return WARM_UP
    if verdict != WANTED or not moves_level(alarm):
        return verdict
    # A change that this record confirmed has outdated the forecast that the spike left.
    if sample.follows_change:
        return WITH_CHANGE
    return verdict_as_news(following, series, sample.cyclic, parameters, alarm)


@part
def _trace_verdict(row: Row, alarm: Row, verdict: int) -> None:
    if row.candidate != SPIKE:
        row.candidate, row.verdict, row.score = alarm["type"], verdict, alarm.score


@part
def _complete(series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> None:
    """Add the line and the sketch to an alarm that is published."""
    core = series.core
    alarm.line_level = core.origin + predict(core.line, core.clock)
    alarm.line_slope, alarm.spread = 1e6 * core.line.slope, core.line.spread
    sketch.draw(series, sample.reading, step.time, parameters, alarm)


@inlined
def _sample_of(
    previous: Row, series: Row, forecast: Forecast, is_usable: bool, follows_change: bool
) -> Sample:
    core, reading, cyclic = series.core, forecast.reading, forecast.cyclic
    moved = expected = 0.0
    number = 0
    if previous.is_rate != series.counter.is_recognised:  # This reading may be in the old units.
        previous.number, previous.is_rate = 0, series.counter.is_recognised
    elif not math.isnan(reading - cyclic):
        if previous.number:
            moved = reading - previous.reading
            expected = cyclic - previous.cyclic + core.line.slope * (core.clock - previous.clock)
        previous.reading, previous.cyclic, previous.clock = reading, cyclic, core.clock
        if is_usable and forecast.sigma > 0:
            previous.number = number = previous.number + 1
    return Sample(
        reading,
        cyclic,
        forecast.error,
        moved - expected,
        minmod(moved, moved - expected),
        forecast.sigma,
        forecast.leverage_factor,
        number,
        follows_change,
    )


# Compiled code cannot loop over modules, or over fields of different types. So these build one
# function for each check, which calls that of the checks before it.


@inlined
def _run_none(
    sections: Row,
    following: Following,
    series: Row,
    sample: Sample,
    parameters: Row,
    step: Row,
    trace: np.ndarray,
    row: int,
    alarms: np.ndarray,
    free: int,
) -> int:
    return free


@part
def _keep_open(state: Row, alarm: Row) -> None:
    keep_open(state.event, alarm)


@part
def _keep_nothing(state: Row, alarm: Row) -> None:
    pass


def _then_run(run_earlier: Callable[..., int], check: ModuleType) -> Callable[..., int]:
    kind, section, watch_record = check.KIND, check.SECTION, check.watch
    note_published = _keep_open if "event" in check.STATE.names else _keep_nothing

    @inlined
    def run(
        sections: Row,
        following: Following,
        series: Row,
        sample: Sample,
        parameters: Row,
        step: Row,
        trace: np.ndarray,
        row: int,
        alarms: np.ndarray,
        free: int,
    ) -> int:
        free = run_earlier(
            sections, following, series, sample, parameters, step, trace, row, alarms, free
        )
        if not parameters.kinds >> kind & 1:
            return free
        state, alarm = sections[section], alarms[free]
        proposal = watch_record(state, series, sample, parameters, step, alarm)
        if proposal == NOTHING:
            return free
        if proposal == CANDIDATE:
            verdict = _verdict_on(following, series, sample, parameters, alarm)
            if len(trace):
                _trace_verdict(trace[row], alarm, verdict)
            if verdict != WANTED:
                return free
            note_published(state, alarm)
        _complete(series, sample, parameters, step, alarm)
        return free + 1

    return run


@part
def _fade_none(sections: Row, days: int, /) -> None:
    pass


def _then_fade(fade_earlier: Callable[..., None], check: ModuleType) -> Callable[..., None]:
    section = check.SECTION

    @part
    def fade_own(sections: Row, days: int) -> None:
        fade_earlier(sections, days)
        judge.fade(sections[section].memories, days)

    return fade_own if "memories" in check.STATE.names else fade_earlier


_run_all: Callable[..., int] = reduce(_then_run, CHECKS, _run_none)
fade = reduce(_then_fade, CHECKS, _fade_none)
"""Fades the judge's precedents in every check's section by so many days."""
