"""After an alarm: describe a typed change, dismiss the alarm, or read on."""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive.baseline import flatten, restart_from, resume
from floc_stream.detection.adaptive.history import CELLS
from floc_stream.detection.adaptive.noise import marginal_sigma, relearn, working_sigma
from floc_stream.detection.adaptive.outliers import local_sigma, residual_at
from floc_stream.detection.adaptive.shapes import Comparison, Fit, compare
from floc_stream.detection.adaptive.sketch import draw
from floc_stream.kinds import JUMP, KINK

HOLD = 10  # Records that a change must last. Anything shorter is an excursion.
_MAX_HOLD = 32
_ENDED_AFTER = 3  # Records back at the baseline; fewer may be outliers within a jump.
_DOUBT = 0.8  # A change that has more probably ended than this is not published.
_FADED = 0.8  # Of the threshold.
_SHAPELESS = 9.0
_WEAK_LOOKS = 3
_SURGE_LENGTH, _SURGE_SIZE, _SURGE_EDGE = 9, 8.0, 3.0  # Records, and then sigmas.


@allocating
def decide(core: Row, scales: np.ndarray, parameters: Row, step: Row, alarm: Row) -> bool:
    """Take one look. Returns whether `alarm` now describes a change."""
    found = compare(core, CELLS, parameters)
    kind = _likelier(found, parameters)
    fit = found.jump if kind == JUMP else found.kink
    if parameters.confidence == 0 and core.seen >= parameters.warmup:
        _conclude(core, found, kind, 0, parameters, step, alarm)
        resume(core, scales)
        return True

    hold, is_overdue = max(HOLD, core.patience), core.waited >= parameters.max_wait
    if abs(core.far_run) >= hold and fit.age >= hold and found.misfit > _SHAPELESS:
        # It has plainly left the baseline, and waiting will not make either shape fit.
        _conclude(core, found, kind, 0, parameters, step, alarm)
        resume(core, scales)
        return True
    if core.patience <= HOLD and _is_surge(core, found.jump):
        _conclude(core, found, JUMP, 0, parameters, step, alarm)
        resume(core, scales)
        return True
    if found.ended_probability > 0.95 and found.ended_ago >= _ENDED_AFTER:
        _forget_excursion(core, found, parameters)
    elif max(found.jump.strength, found.kink.strength) < _FADED * core.threshold:
        core.weak_looks += abs(core.far_run) < _WEAK_LOOKS
    elif fit.age >= hold:
        core.weak_looks = 0
        if fit.age <= core.waited - HOLD and _conclude_earlier(core, fit, parameters, step, alarm):
            return True
        is_ready = is_overdue or _is_settled(core, found, fit, kind, parameters)
        if is_ready and found.ended_probability < _DOUBT:
            _conclude(core, found, kind, 0, parameters, step, alarm)
            resume(core, scales)
            return True
    if core.weak_looks >= _WEAK_LOOKS or core.waited >= parameters.max_wait + hold:
        _dismiss(core, found, parameters)
        resume(core, scales)
    return False


@part
def _is_surge(core: Row, jump: Fit) -> bool:
    """A large excursion that has lasted too long for a burst, though it is already receding."""
    sigma, sign = marginal_sigma(core.noise), 1 if jump.size > 0 else -1
    if core.history.pushed < _SURGE_LENGTH or abs(jump.size) < _SURGE_SIZE * sigma:
        return False
    for age in range(_SURGE_LENGTH):
        if sign * residual_at(core, age) < _SURGE_EDGE * sigma:
            return False
    return sign * residual_at(core, 0) < 0.6 * abs(jump.size)


@part
def _likelier(found: Comparison, parameters: Row) -> int:
    """A type that is off is named only when it is clear, since its changes are not published."""
    jump = found.jump_probability * (1.0 if parameters.jumps else 0.05)
    kink = (1 - found.jump_probability) * (1.0 if parameters.kinks else 0.05)
    return JUMP if jump >= kink else KINK


@part
def _is_settled(core: Row, found: Comparison, fit: Fit, kind: int, parameters: Row) -> bool:
    probability = found.jump_probability if kind == JUMP else 1 - found.jump_probability
    least = parameters.min_jump if kind == JUMP else parameters.min_kink
    is_clear_of_least = abs(abs(fit.size) - least) * fit.strength >= 2 * abs(fit.size)
    is_strong = fit.strength >= _FADED * core.threshold
    return probability >= _needed_confidence(core, parameters) and is_strong and is_clear_of_least


@part
def _needed_confidence(core: Row, parameters: Row) -> float:
    """During a warm-up nobody is waiting, and a needless restart would cost history."""
    is_warming = core.seen < parameters.warmup
    return max(parameters.confidence, 0.9) if is_warming else parameters.confidence


@allocating
def _conclude_earlier(core: Row, later: Fit, parameters: Row, step: Row, alarm: Row) -> bool:
    """A larger change has begun since the alarm. Judge the alarm's own change on what precedes it.

    The series stays alarmed, so the next look takes up the later change.
    """
    found = compare(core, later.first, parameters)
    kind = _likelier(found, parameters)
    fit = found.jump if kind == JUMP else found.kink
    # A kink just before a jump is more likely part of that jump's rise.
    is_distinct = fit.age >= HOLD and found.ended_probability < 0.5
    is_found = is_distinct and fit.strength >= core.threshold
    if is_found:
        _conclude(core, found, kind, later.age, parameters, step, alarm)
    core.waited, core.skipped, core.alarm_time = 0, 0, step.time
    return is_found


@allocating
def _conclude(
    core: Row, found: Comparison, kind: int, since: int, parameters: Row, step: Row, alarm: Row
) -> None:
    """Describe the change and restart from it. `since` records follow what `found` covers."""
    fit = found.jump if kind == JUMP else found.kink
    age, sigma = fit.age + since, marginal_sigma(core.noise)
    slope = fit.before_slope + (fit.size if kind == KINK else 0.0)
    probability = found.jump_probability if kind == JUMP else 1 - found.jump_probability

    alarm["type"], alarm.direction = kind, 1 if fit.size >= 0 else -1
    alarm.onset_index = max(step.index - core.skipped - age + 1, 0)
    alarm.onset_time = step.time - (core.clock - fit.onset_clock)
    alarm.index, alarm.time = step.index - core.skipped - core.waited, core.alarm_time
    if alarm.index < alarm.onset_index:  # Noise raised the alarm just before a real change.
        alarm.index, alarm.time = alarm.onset_index, alarm.onset_time
    alarm["size"] = fit.size * (1e6 if kind == KINK else 1.0)
    alarm.type_probability = probability
    alarm.statistic, alarm.threshold, alarm.noise = core.statistic, core.threshold, sigma
    alarm.before_level, alarm.before_slope = core.origin + fit.before_level, fit.before_slope * 1e6
    draw(core, step.time, parameters, alarm)
    restart_from(core, fit.first, found.cells, slope, parameters)


@allocating
def _forget_excursion(core: Row, found: Comparison, parameters: Row) -> None:
    flatten(core, found.ended_first, found.ended_last, 0.0, parameters)
    if found.ended_length < HOLD and found.ended_strength > 2 * core.threshold:
        # Where bursts are the habit, the next one may last a little longer.
        core.patience = min(max(core.patience, 3 * found.ended_length), _MAX_HOLD)


@allocating
def _dismiss(core: Row, found: Comparison, parameters: Row) -> None:
    """No lasting change. If the records are wilder than the noise, the noise has grown."""
    noise = core.noise
    if found.misfit > 2:
        grown = working_sigma(noise) * min(math.sqrt(found.misfit), 2.0)
        relearn(noise, max(grown, local_sigma(core)))
    flatten(core, 0, CELLS, 4 * marginal_sigma(noise), parameters)


@inlined
def is_time_to_look(core: Row) -> bool:
    """A look costs as much as a hundred records, so a long wait takes fewer of them."""
    return core.waited % (1 + core.waited // 32) == 0
