"""Runs each check that the settings ask for, and puts its candidates to the judge."""

import math
from collections.abc import Callable
from functools import reduce
from types import ModuleType

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, sketch
from floc_stream.detection.adaptive.checks import spike, spread, stuck
from floc_stream.detection.adaptive.checks.interface import CANDIDATE, ENDING, Sample
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import minmod
from floc_stream.detection.method import CLOCK_STEADY, WANTED

CHECKS = (stuck, spike, spread)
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
    series: Row,
    forecast: Forecast,
    is_usable: bool,
    follows_change: bool,
    parameters: Row,
    step: Row,
    alarms: np.ndarray,
    first: int,
) -> int:
    """Write alarms from the index `first` on, and return the next free index."""
    if step.clock != CLOCK_STEADY:
        return first
    sample = _sample_of(sections.previous, series, forecast, is_usable, follows_change)
    free = _run_all(sections, series, sample, parameters, step, alarms, first)
    for index in range(first, free):
        sketch.draw(series.core, step.time, parameters, alarms[index])
        sketch.add_cycle(alarms[index], 0.0 if math.isnan(sample.cyclic) else sample.cyclic)
    return free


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
    series: Row,
    sample: Sample,
    parameters: Row,
    step: Row,
    alarms: np.ndarray,
    free: int,
) -> int:
    return free


def _then_run(run_earlier: Callable[..., int], check: ModuleType) -> Callable[..., int]:
    kind, section, watch_record, begin = check.KIND, check.SECTION, check.watch, check.begin

    @inlined
    def run(
        sections: Row,
        series: Row,
        sample: Sample,
        parameters: Row,
        step: Row,
        alarms: np.ndarray,
        free: int,
    ) -> int:
        free = run_earlier(sections, series, sample, parameters, step, alarms, free)
        if not parameters.kinds >> kind & 1:
            return free
        state, alarm = sections[section], alarms[free]
        proposal = watch_record(state, series, sample, parameters, step, alarm)
        is_warm = series.core.has_changed or series.core.seen >= parameters.blind
        if proposal == CANDIDATE and is_warm and judge.decide(alarm, parameters) == WANTED:
            begin(state, sample, step, alarm)
            return free + 1
        return free + (proposal == ENDING)

    return run


@part
def _fade_none(sections: Row) -> None:
    pass


def _then_fade(fade_earlier: Callable[[Row], None], check: ModuleType) -> Callable[[Row], None]:
    section = check.SECTION

    @part
    def fade_own(sections: Row) -> None:
        fade_earlier(sections)
        judge.fade(sections[section].memories)

    return fade_own if "memories" in check.STATE.names else fade_earlier


_run_all = reduce(_then_run, CHECKS, _run_none)
fade = reduce(_then_fade, CHECKS, _fade_none)
"""Fades the judge's precedents in every check's section by one day."""
