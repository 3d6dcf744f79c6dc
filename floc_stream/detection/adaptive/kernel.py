"""The per-record loop: predict, clip, learn, and feed the bins."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import noise as noises
from floc_stream.detection.adaptive import season as seasons
from floc_stream.detection.adaptive.baseline import resume, start
from floc_stream.detection.adaptive.decision import ABSORBED, NOTHING, PUBLISHED, decide
from floc_stream.detection.adaptive.line import add, leverage, predict
from floc_stream.detection.adaptive.outliers import LONE_AGE, drop_if_lone, local_sigma
from floc_stream.detection.adaptive.scales import largest_square
from floc_stream.detection.adaptive.state import ALARMED, STARTING, WATCHING
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_SET_BACK,
    DECIDING,
    MONITORING,
    WARMING_UP,
)

_LARGEST_VALUE = 1e200  # Leaves room for sums and products.
_WARMUP_THRESHOLD = 4.8  # Whatever the ARL: only a clear change restarts a warm-up.
_FAR_RUN = 3
_REFRESH = 7  # A mask: the slow-moving estimates are refreshed every eighth record.


@kernel
def advance(
    parameter_row: np.ndarray,
    rules: np.ndarray,
    cores: np.ndarray,
    all_scales: np.ndarray,
    cycles: np.ndarray,
    all_slots: np.ndarray,
    steps: np.ndarray,
    local_times: np.ndarray,
    trace: np.ndarray,
    alarms: np.ndarray,
) -> int:
    """Apply the steps, and return how many alarms were written. Seasons use `local_times`."""
    parameters, count = parameter_row[0], 0
    for place in range(len(steps)):
        step = steps[place]
        core, scales = cores[step.slot], all_scales[step.slot]
        phase = _phase(core, parameters)
        _keep_time(core, step)
        reading = min(max(step.value, -_LARGEST_VALUE), _LARGEST_VALUE)
        if parameters.counter:
            reading = _rate(core, step, reading)

        cyclic = cyclic_leverage = coarseness = 0.0
        if parameters.period:
            cycle, slots, local = cycles[step.slot], all_slots[step.slot], local_times[place]
            coarseness = cycle.coarseness
            if step.clock != CLOCK_DOUBTFUL:
                cyclic, cyclic_leverage = seasons.expect(
                    cycle, slots, local, core.clock, reading, parameters
                )
            if step.clock == CLOCK_DOUBTFUL:
                reading = math.nan
            elif math.isnan(cyclic):
                if cycle.is_known and core.mode == WATCHING:
                    own = reading - core.origin - predict(core.line, core.clock)
                    seasons.learn(slots, local, own, parameters)
                reading, cyclic = math.nan, 0.0
                if not cycle.is_known:
                    _start_over(core)
        expected = core.origin + cyclic + predict(core.line, core.clock)

        season = (cyclic, cyclic_leverage, coarseness)
        learned = _take(core, scales, rules, parameters, step, reading, season)
        if parameters.period and core.mode != STARTING and not math.isnan(learned):
            seasons.learn(all_slots[step.slot], local_times[place], learned, parameters)
        if len(trace):
            trace[place].phase = phase
            trace[place].baseline = expected if phase != WARMING_UP else math.nan
            trace[place].evidence = core.statistic / core.threshold if core.threshold else 0.0
        if core.mode == ALARMED and step.clock != CLOCK_DOUBTFUL and _is_time_to_look(core):
            alarm = alarms[count]
            outcome = decide(core, scales, parameters, step, alarm)
            if parameters.period and outcome != NOTHING:
                onset = local_times[place] - (step.time - alarm.onset_time)
                cycle, slots = cycles[step.slot], all_slots[step.slot]
                if seasons.recurs(cycle, slots, onset, alarm, parameters):
                    outcome = ABSORBED
            if outcome == PUBLISHED:
                alarm.step = place
                count += 1
    return count


@inlined
def _phase(core: Row, parameters: Row) -> int:
    if core.seen < parameters.warmup or core.mode == STARTING:
        return WARMING_UP
    return DECIDING if core.mode == ALARMED else MONITORING


@inlined
def _start_over(core: Row) -> None:
    core.mode, core.origin = STARTING, 0.0
    past.clear(core.history)


@inlined
def _keep_time(core: Row, step: Row) -> None:
    core.clock += step.elapsed
    if core.in_doubt and core.history.pushed and 0 <= step.time - core.doubted_time <= step.elapsed:
        # The leap was real, so the record before this one gets its true time.
        core.history.time[past.single(core.history, 0)] = core.clock - (
            step.time - core.doubted_time
        )
    core.in_doubt, core.doubted_time = step.clock == CLOCK_DOUBTFUL, step.time


@inlined
def _rate(core: Row, step: Row, count: float) -> float:
    """A counter's rise a second; NaN where there is none to be had, as at a reset."""
    if core.has_count and step.elapsed == 0:
        return math.nan
    is_known = core.has_count and count >= core.last_count and step.clock != CLOCK_SET_BACK
    rate = (count - core.last_count) / step.elapsed * 1e6 if is_known else math.nan
    core.has_count, core.last_count = True, count
    return rate


@inlined
def _take(
    core: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    parameters: Row,
    step: Row,
    reading: float,
    season: tuple[float, float, float],
) -> float:
    """Put one record into the state. Returns the residual that was learned from, or NaN."""
    history, line, noise = core.history, core.line, core.noise
    cyclic, cyclic_leverage, coarseness = season
    core.seen = min(core.seen + 1, parameters.warmup)
    core.waited += core.mode == ALARMED
    if not math.isnan(reading):
        if history.pushed == 0:
            noise.last_value = reading
        else:
            noises.note_value(noise, reading, 200 if core.mode != STARTING else history.pushed)
    value = reading - cyclic - core.origin
    if core.mode == STARTING:
        if not math.isnan(value):
            past.push(history, core.clock, value, 0.0, parameters)
        if history.pushed == past.SINGLES:
            start(core, scales, parameters)
        return math.nan

    expected = predict(line, core.clock)
    rounding = 1e-15 * (abs(core.origin) + abs(cyclic)) + 2e-11 * abs(expected) + abs(line.slope)
    least = rounding + coarseness + 1e-290
    noise.sigma = max(noise.sigma, least)
    spread, residual = noises.marginal_sigma(noise), value - expected
    if noises.is_stuck(noise) and abs(residual) < 3.5 * spread:
        return math.nan
    if math.isnan(value):
        _remember(core, _stand_in(core, expected), 0.0, spread, parameters)
        return math.nan
    _remember(core, value, residual, spread, parameters)
    if step.clock == CLOCK_SET_BACK and abs(residual) > 4 * spread:
        # Old records are being sent again, or the trend is out of step: neither is a change.
        _start_over(core)
    if core.mode == STARTING or step.clock == CLOCK_DOUBTFUL:
        return math.nan
    doubt = math.sqrt(1 + leverage(line, core.clock) + cyclic_leverage)
    distance = residual / (spread * doubt)
    _count_far_run(core, distance)
    if core.mode == ALARMED:
        return math.nan

    carried, scale = noise.correlation * noise.previous, noises.working_sigma(noise) * doubt
    error = (residual - carried) / scale
    clipped = min(max(error, -parameters.clip), parameters.clip)
    cleaned = carried + clipped * scale
    add(line, float(core.clock), expected + cleaned, 1.0, parameters.memory)
    noises.learn(noise, error, cleaned / doubt, parameters)
    if history.pushed & _REFRESH == 0 or noise.weight < 64 or core.seen == parameters.warmup - 1:
        _refresh(core, parameters)

    core.statistic = math.sqrt(largest_square(scales, rules, clipped * parameters.unclip))
    if abs(core.far_run) >= _FAR_RUN:
        # Clipping hides how large a jump is. A very large one need not wait for the bins.
        core.statistic = max(core.statistic, min(abs(distance), 1e30))
    change_of_size = noises.watch_size(noise, error)
    if core.statistic >= core.threshold:
        core.mode, core.alarm_time = ALARMED, step.time
        core.waited = core.weak_looks = 0
    elif change_of_size != noises.STEADY:
        _follow_noise(core, scales, parameters, change_of_size, least)
    return cleaned


@inlined
def _stand_in(core: Row, expected: float) -> float:
    """A record that says nothing still takes a place, so that ages count records."""
    if core.mode != ALARMED:
        return expected
    return core.history.value[past.single(core.history, 0)]


@inlined
def _remember(core: Row, value: float, residual: float, spread: float, parameters: Row) -> None:
    history = core.history
    if core.mode == WATCHING and history.pushed >= past.SINGLES:
        # A short burst that raised no alarm must not swamp the cell that it is about to join.
        oldest = past.single(history, past.SINGLES - 1)
        expected = predict(core.line, history.time[oldest])
        if abs(history.value[oldest] - expected) > 6 * spread:
            history.value[oldest] = expected
    past.push(history, core.clock, value, core.line.slope, parameters)
    core.suspects = (core.suspects << 1 | (abs(residual) > 3 * spread)) & 0xFF
    if core.suspects >> LONE_AGE & 1 or core.mode == ALARMED:
        drop_if_lone(core, spread)


@inlined
def _refresh(core: Row, parameters: Row) -> None:
    noises.settle_correlation(core.noise)
    # As Student's t widens the normal, for a noise level that is itself an estimate.
    threshold = parameters.threshold
    if core.seen < parameters.warmup - 1:
        threshold = _WARMUP_THRESHOLD
    widening = (threshold**2 + 1) / 2 * noises.uncertainty(core.noise)
    core.threshold = threshold * (1 + min(widening, 0.4))
    if not parameters.period:  # Else the steps between readings may be the cycle's own.
        core.threshold *= noises.flicker_allowance(core.noise)
    if core.patience and core.history.pushed % 128 == 0:
        core.patience -= 1


@inlined
def _count_far_run(core: Row, distance: float) -> None:
    if abs(distance) < max(core.threshold, 4.5):
        core.far_run = 0
    elif distance > 0:
        core.far_run = min(max(core.far_run, 0) + 1, 127)
    else:
        core.far_run = max(min(core.far_run, 0) - 1, -127)


@part
def _follow_noise(core: Row, scales: np.ndarray, parameters: Row, way: int, least: float) -> None:
    noise = core.noise
    if core.history.pushed < past.SINGLES:
        return
    local = local_sigma(core)
    if way == noises.GREW:
        noises.relearn(noise, max(1.5 * noises.working_sigma(noise), local))
        resume(core, scales)
    elif noise.sigma < max(2 * least, noises.working_sigma(noise)):
        noise.decay = 0.0
    elif local < noise.sigma / 6:
        # Against the new noise, the old line's own error would look like a change.
        start(core, scales, parameters)
    else:
        noises.relearn(noise, 0.7 * noise.sigma)
    _refresh(core, parameters)


@inlined
def _is_time_to_look(core: Row) -> bool:
    """A look costs as much as a hundred records, so a long wait takes fewer of them."""
    return core.waited % (1 + core.waited // 32) == 0
