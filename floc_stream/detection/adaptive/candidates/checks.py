"""Runs the checks for spikes, changed noise and stuck values, where the settings ask for them."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, sketch
from floc_stream.detection.adaptive.candidates import spike, spread, stuck
from floc_stream.detection.adaptive.forecast.band import BLOCK
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import minmod
from floc_stream.detection.method import CLOCK_STEADY

MOST_ALARMS = 3  # The most that these checks write for one record.


@part
def note_change(checks: Row, change: Row) -> None:
    """Pass a jump or a kink that is being published on to the checks that it affects."""
    spike.note_change(checks.spikes, change)
    spread.note_change(checks.spread)


@part
def fade(checks: Row) -> None:
    judge.fade(checks.spikes.memories)
    judge.fade(checks.spread.memories)


@inlined
def watch(
    checks: Row,
    series: Row,
    forecast: Forecast,
    is_usable: bool,
    parameters: Row,
    step: Row,
    alarms: np.ndarray,
    first: int,
) -> int:
    """Write alarms from the index `first` on, and return the next free index."""
    core, free, reading, cyclic = series.core, first, forecast.reading, forecast.cyclic
    may_publish = core.has_changed or core.seen >= parameters.blind
    if step.clock != CLOCK_STEADY:
        return free
    if parameters.stuck:
        free += stuck.watch(checks.repeats, may_publish, parameters, step, alarms[free])
    if checks.is_rate != series.counter.is_recognised:  # This reading may be in the old units.
        checks.count, checks.is_rate = 0, series.counter.is_recognised
    elif not math.isnan(reading - cyclic):
        if not checks.count:
            _start(checks, series, forecast)
        moved = reading - checks.reading
        expected = cyclic - checks.cyclic + core.line.slope * (core.clock - checks.clock)
        checks.reading, checks.cyclic, checks.clock = reading, cyclic, core.clock
        if is_usable and forecast.sigma > 0:
            checks.count += 1
            sample = spike.Sample(
                reading,
                cyclic,
                forecast.error,
                minmod(moved, moved - expected),
                forecast.sigma,
                forecast.leverage_factor,
                may_publish,
            )
            if parameters.spikes:
                free += spike.watch(checks, series, sample, parameters, step, alarms[free])
            spread.add(checks.spread, abs(moved - expected), core.noise.repeats > 0)
            if checks.count % BLOCK == 0 and parameters.noises:
                free += spread.end_block(
                    checks.spread, series, sample, parameters, step, alarms[free]
                )
    for index in range(first, free):
        sketch.draw(core, step.time, parameters, alarms[index])
        sketch.add_cycle(alarms[index], 0.0 if math.isnan(cyclic) else cyclic)
    return free


@part
def _start(checks: Row, series: Row, forecast: Forecast) -> None:
    checks.reading, checks.cyclic = forecast.reading, forecast.cyclic
    checks.clock = checks.spread.block_clock = series.core.clock
    spike.forget(checks.spikes)
    spread.forget(checks.spread)
