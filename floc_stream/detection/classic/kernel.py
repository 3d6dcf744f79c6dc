"""The per-record loop: warm up, monitor, raise an alarm, warm up again."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.detection.bins import clear, push, statistic, subtract_line
from floc_stream.detection.method import CLOCK_PLANNED, MONITORING, NO_INDEX, WARMING_UP

# NaN stands for "not known".
PARAMETERS = np.dtype(
    [("warmup", "i8"), ("sigma", "f8"), ("known_level", "f8"), ("known_slope", "f8")]
)

# The pre-change line and the noise level, fitted over the warm-up by record number.
FIT = np.dtype(
    [
        ("seen", "<i8"),  # Records since the warm-up began.
        ("alarms", "<i8"),
        ("origin", "<f8"),  # Taken off every value, so that a large offset costs no precision.
        ("level", "<f8"),  # Above the origin, at the latest warm-up record.
        ("slope", "<f8"),  # Units a record.
        ("squares", "<f8"),  # The sum of squared residuals.
        ("duration", "<f8"),  # Of the warm-up, in microseconds.
        ("noise", "<f8"),
        # The noise's growth per record; above zero only when the noise is mere rounding.
        ("noise_growth", "<f8"),
        ("statistic", "<f8"),  # Of the bin that is nearest to its threshold.
        ("threshold", "<f8"),
    ]
)

_ROUNDING = 64 * float(np.finfo(float).eps)
_SMALLEST_NOISE = 1e-150  # Squares of anything much smaller underflow.
_LARGEST = float(np.finfo(float).max)


@kernel
def advance(
    parameter_row: np.ndarray,
    rules: np.ndarray,
    fits: np.ndarray,
    all_bins: np.ndarray,
    steps: np.ndarray,
    trace: np.ndarray,
    alarms: np.ndarray,
) -> int:
    """Apply the steps, and return how many alarms were written."""
    parameters = parameter_row[0]
    count = 0
    for row in range(len(steps)):
        step = steps[row]
        fit, bins = fits[step.slot], all_bins[step.slot]
        if step.clock >= CLOCK_PLANNED:
            if len(trace):
                phase = WARMING_UP if fit.seen < parameters.warmup else MONITORING
                _note(trace[row], step, phase, math.nan, 0.0)
            continue
        if fit.seen < parameters.warmup:
            _warm_up(parameters, rules, fit, bins, step)
            if len(trace):
                _note(trace[row], step, WARMING_UP, math.nan, 0.0)
            continue

        fit.seen += 1
        age = fit.seen - parameters.warmup
        expected = fit.level + fit.slope * age
        noise = parameters.sigma
        if math.isnan(noise):
            noise = fit.noise + fit.noise_growth * age
        fired, evidence = _monitor(rules, fit, bins, step.value - fit.origin - expected, noise)
        if len(trace):
            _note(trace[row], step, MONITORING, fit.origin + expected, evidence)
        if fired >= 0:
            alarm = alarms[count]
            count += 1
            signed = statistic(bins[fired], rules[fired])
            _describe_alarm(alarm, step, rules[fired], signed, noise)
            alarm.step = row
            alarm.before_level = fit.origin + expected
            spacing = fit.duration / (parameters.warmup - 1) / 1e6
            alarm.before_slope = fit.slope / spacing if spacing > 0 else math.nan
            alarm.interval = spacing
            fit.seen = 0
            fit.alarms += 1
    return count


@inlined
def _warm_up(parameters: Row, rules: np.ndarray, fit: Row, bins: np.ndarray, step: Row) -> None:
    """Add a record to the warm-up's fit. The last records also fill the bins."""
    is_known = fit.alarms == 0 and not math.isnan(parameters.known_level)
    if fit.seen == 0:
        fit.origin = parameters.known_level if is_known else step.value
        fit.level = fit.slope = fit.squares = fit.duration = 0.0
        fit.statistic = fit.threshold = 0.0
        for i in range(len(rules)):
            clear(bins[i])
            bins[i].peak = 0.0
    else:
        fit.duration += step.elapsed

    fit.seen += 1
    value = step.value - fit.origin
    if is_known:
        _follow(fit, value, parameters.known_slope, step.index)
    else:
        _learn(fit, value)
    if not math.isfinite(fit.squares):  # An infinite noise level would hide every change.
        fit.seen = 0
        return

    remaining = parameters.warmup - fit.seen
    for i in range(len(rules)):
        if remaining < 3 * rules[i].size:
            push(bins[i], rules[i].size, value)
    if remaining == 0:
        _settle_noise(fit, fit.seen if is_known else fit.seen - 2)
        for i in range(len(rules)):
            subtract_line(bins[i], rules[i].size, fit.level, fit.slope)


@inlined
def _learn(fit: Row, value: float) -> None:
    """Recursive least squares, exact after every record. `value` is above the origin."""
    count = float(fit.seen)
    gain = 1.0 / (count * (count + 1))
    error = value - (fit.level + fit.slope)
    fit.level += fit.slope + error * (2 * (2 * count - 1) * gain)
    fit.slope += error * (6 * gain)
    fit.squares += error * error * ((count - 1) * (count - 2) * gain)


@inlined
def _follow(fit: Row, value: float, slope: float, index: int) -> None:
    """Use the known line instead of a fitted one."""
    fit.level = slope * index
    fit.slope = slope
    fit.squares += (value - fit.level) ** 2


@inlined
def _settle_noise(fit: Row, degrees_of_freedom: int) -> None:
    """Set the noise level at the end of the warm-up, no lower than the rounding error."""
    rounding = _ROUNDING * abs(fit.origin) + _ROUNDING * abs(fit.level) + _SMALLEST_NOISE
    noise = math.sqrt(fit.squares / degrees_of_freedom)
    fit.noise = max(noise, rounding)
    # On an exact line, the slope's rounding error adds up as the line is extended.
    fit.noise_growth = rounding / fit.seen if noise <= rounding else 0.0


@inlined
def _monitor(
    rules: np.ndarray, fit: Row, bins: np.ndarray, residual: float, noise: float
) -> tuple[int, float]:
    """The rule that fires, or -1, and the evidence. Jump rules come first, and so win a tie."""
    fired, evidence = -1, -1.0
    for i in range(len(rules)):
        rule, rule_bins = rules[i], bins[i]
        push(rule_bins, rule.size, residual)
        size = _bounded(abs(statistic(rule_bins, rule)) / noise)
        rule_bins.peak = max(rule_bins.peak, size)
        ratio = size / rule.threshold
        if ratio > evidence:
            evidence = ratio
            fit.statistic, fit.threshold = size, rule.threshold
            if size >= rule.threshold and (fired < 0 or rules[fired].type == rule.type):
                fired = i
    return fired, _bounded(evidence)


@inlined
def _bounded(size: float) -> float:
    """Overflow, to infinity or to NaN, counts as the strongest evidence."""
    return size if size < _LARGEST else _LARGEST


@inlined
def _note(row: Row, step: Row, phase: int, expected: float, evidence: float) -> None:
    """Fill in a TRACE."""
    row.value, row.expected, row.low, row.high = step.value, expected, math.nan, math.nan
    row.phase, row.is_rate, row.evidence = phase, False, evidence


@inlined
def _describe_alarm(alarm: Row, step: Row, rule: Row, signed: float, noise: float) -> None:
    alarm["type"] = rule.type
    alarm.direction = -1 if signed < 0 else 1
    alarm.time, alarm.index = step.time, step.index
    alarm.statistic = _bounded(abs(signed) / noise)
    alarm.threshold, alarm.noise = rule.threshold, noise
    alarm.onset_time = alarm.onset_index = NO_INDEX
    alarm.ends_index = alarm.follows_index = alarm.eases_index = NO_INDEX
    alarm.relative_size = alarm.score = math.nan
    alarm["size"] = alarm.type_probability = alarm.after_level = alarm.after_slope = math.nan
