"""Signal: show a record to the signs that were asked for."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import sketch
from floc_stream.detection.adaptive.noise import is_coarse
from floc_stream.detection.adaptive.signs import extremes, spike, spread, stuck
from floc_stream.detection.adaptive.signs.state import BLOCK
from floc_stream.detection.adaptive.signs.telling import Sample
from floc_stream.detection.adaptive.state import STARTING
from floc_stream.detection.method import CLOCK_STEADY

MOST_ALARMS = 3  # From one record.
_TRUSTED_LINE, _GROWN_LINE = 20, 64  # Records.


@part
def note_change(signs: Row, change: Row) -> None:
    spike.note_change(signs.spikes, change)
    spread.note_change(signs.spread)


@inlined
def tell(
    signs: Row,
    series: Row,
    reading: float,
    expected: float,
    cyclic: float,
    parameters: Row,
    step: Row,
    alarms: np.ndarray,
    first: int,
) -> int:
    """Write alarms from the place `first` on, and return the next free place.

    `expected` is NaN where the record was not compared with the baseline.
    """
    core, free = series.core, first
    may_tell = core.has_changed or core.seen >= parameters.blind
    if step.clock != CLOCK_STEADY:
        return free
    if parameters.stuck:
        free += stuck.watch(signs.repeats, may_tell, parameters, step, alarms[free])
    if not signs.count or signs.is_rate != series.counter.is_recognised:
        _start(signs, series)
    weight = 0.0 if core.mode == STARTING else core.line.weight
    expected = _checked_if_young(signs, weight, expected, reading)
    if not math.isnan(reading):
        extremes.note(signs.spikes.extremes, reading)
    if not math.isnan(reading - expected - cyclic):
        noise, residual, slope = core.noise, reading - expected, core.line.slope * 1e6
        resolution, is_trusted = noise.resolution * is_coarse(noise), weight > _TRUSTED_LINE
        sample = Sample(reading, residual, cyclic, slope, resolution, is_trusted, may_tell)
        signs.count += 1
        if parameters.spikes:
            free += spike.watch(signs, sample, core.clock, parameters, step, alarms[free])
        spread.add(signs.spread, abs(residual - signs.residual), noise.repeats > 0)
        signs.residual, signs.time = residual, step.time
        if signs.count % BLOCK == 0:
            elapsed, signs.block_clock = core.clock - signs.block_clock, core.clock
            spike.end_block(signs.spikes, elapsed, reading)
            if parameters.noises:
                free += spread.end_block(
                    signs.spread, sample, elapsed, parameters, step, alarms[free]
                )
    for place in range(first, free):
        sketch.draw(core, step.time, parameters, alarms[place])
        sketch.add_cycle(alarms[place], 0.0 if math.isnan(cyclic) else cyclic)
    return free


@inlined
def _checked_if_young(signs: Row, weight: float, expected: float, reading: float) -> float:
    """`weight` is the baseline's, in records. Until it has grown, the series' range checks it."""
    if not weight:
        return extremes.believable(signs.spikes.extremes, math.nan, reading)
    if weight < _GROWN_LINE and not math.isnan(expected):
        return extremes.believable(signs.spikes.extremes, expected, reading)
    return expected


@part
def _start(signs: Row, series: Row) -> None:
    signs.count, signs.residual, signs.is_rate = 0, 0.0, series.counter.is_recognised
    signs.first_clock = signs.block_clock = series.core.clock
    spike.forget(signs.spikes)
    spread.forget(signs.spread)
