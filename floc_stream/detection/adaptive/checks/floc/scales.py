"""FLOC's statistics at every bin size. They raise the alarm for a jump or a kink.

Each scale keeps the paper's three bins, and measures a change on them in two ways:

- J and K, the paper's sums of clipped errors. They find a small change in plain noise soonest, and
  count for less the more restless a series is.
- The lasting departure: the least distance by which all three bins lie to one side of the earlier
  bins. No burst in one bin moves it, and it is not clipped, so the judge can score its size.

Both are given as a statistic that equals the threshold at twice the ordinary size.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.floc import ordinary as ordinaries
from floc_stream.detection.adaptive.forecast.band import width_of
from floc_stream.detection.adaptive.forecast.outliers import LONE_AGE, residual_at
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    clamp,
    float64,
    from_bfloat16,
    minmod,
    to_bfloat16,
)
from floc_stream.detection.adaptive.state import ALARMED
from floc_stream.detection.bins import clear, push, total, weighted_total
from floc_stream.detection.method import NO_INDEX
from floc_stream.kinds import JUMP

# `bins` has 16 bits, so it ends by cycling through its last values. The cycle holds four blocks of
# any size, or else the measuring at every fourth block could stop for good.
_MOST_BINS, _BINS_CYCLE = 63_000, 144
_LEAST_PLAIN = 0.01  # Where 1 - `restless` is below this, J and K could raise no alarm.
_LEAST_WEIGHT = 0.1  # Below this, a floor is far above the noise, and far records mean little.
_UNNAMED_EVERY = 8  # Records between looks at J and K, for a size that the settings do not name.
_NEAR_ALARM = 0.99  # From this share of what an alarm needs, a statistic's scale is looked for.
_JUST_OVER = 1.001  # Keeps a stored statistic above the threshold, though it is rounded.
_SETTLED_BINS = 200  # After this many bins, a scale is measured only at every fourth block.
_SETTLED_LINE = 16  # Records.
_YOUNG_AGAIN = 18  # Bins that a scale's memory is worth, once what it measures has changed.


class Finding(NamedTuple):
    """The largest statistic of any scale."""

    statistic: float
    """Signed. Its sign and the next two fields are only given at or during an alarm."""
    scale: int
    is_lasting: bool


@inlined
def watch(
    series: Row, scales: np.ndarray, rules: np.ndarray, forecast: Forecast, parameters: Row
) -> Finding:
    """Add a record to every scale, and return the largest statistic.

    During an alarm, only statistics in its direction count.
    """
    core = series.core
    sigma = forecast.sigma * forecast.leverage_factor * width_of(series.band)
    error = clamp(forecast.residual / sigma, parameters.clip) * parameters.unclip
    # Unclipped sums take the history's record, from which lone outliers have been dropped.
    is_settled = core.history.pushed > _SETTLED_LINE
    residual = residual_at(core, LONE_AGE) if is_settled else forecast.residual
    residual = clamp(residual / forecast.leverage_factor, LARGEST_SINGLE)

    far = 0.0
    if _is_third_far(core, forecast.residual / sigma) and scales[0].weight > _LEAST_WEIGHT:
        far = min((forecast.residual / sigma) ** 2, LARGEST_SINGLE)
    largest, plain = far, 1.0 - core.restless
    for index in range(len(rules)):
        scale, rule = scales[index], rules[index]
        push(scale, rule.size, error)
        scale.new_total += residual
        if scale.filled == rule.size:
            _complete_bin(series, scales, rule, index, forecast, parameters)
        largest = max(largest, float64(scale.lasting) ** 2, _weighted_square(scale, rule, plain))
    if core.mode != ALARMED and largest < (_NEAR_ALARM * alarm_statistic(core, parameters)) ** 2:
        return Finding(math.sqrt(largest), 0, False)
    return _locate(series, scales, rules, far, forecast.residual, parameters)


@part
def _locate(
    series: Row, scales: np.ndarray, rules: np.ndarray, far: float, sign: float, parameters: Row
) -> Finding:
    """Which statistic is the largest. `far` is that of a third far record, squared, with its sign.

    Below half of what an alarm needs, that does not matter, and the narrowest scale is named.
    """
    core = series.core
    alarm_direction, plain = series.alarm.direction * (core.mode == ALARMED), 1.0 - core.restless
    largest, best, is_lasting = far if sign * alarm_direction >= 0 else 0.0, 0, False
    notable = (alarm_statistic(core, parameters) / 2) ** 2
    for index in range(len(rules)):
        scale = scales[index]
        jump, lasting = float64(total(scale)), float64(scale.lasting)
        square = _weighted_square(scale, rules[index], plain) * (jump * alarm_direction >= 0)
        if square > max(largest, notable):
            sign, best, is_lasting = jump, index, False
        largest = max(largest, square)
        square = lasting * lasting * (lasting * alarm_direction >= 0)
        if square > max(largest, notable):
            sign, best, is_lasting = lasting, index, True
        largest = max(largest, square)
    return Finding(math.copysign(math.sqrt(largest), sign), best, is_lasting)


@inlined
def _weighted_square(scale: Row, rule: Row, plain: float) -> float:
    """`floc_square`, as far as it counts on this scale and at this record."""
    # A size that the settings do not name is only there for slow changes.
    if plain > _LEAST_PLAIN and (rule.is_named or scale.filled % _UNNAMED_EVERY == 0):
        return floc_square(scale, rule) * plain * scale.weight
    return 0.0


@inlined
def alarm_statistic(core: Row, parameters: Row) -> float:
    """The statistic that raises an alarm. It is the threshold itself at the default `min_score`."""
    return parameters.min_ratio / 2 * core.threshold


@inlined
def _is_third_far(core: Row, distance: float) -> bool:
    """True if three records in a row lie far to one side, in a series that is not restless.

    Clipping hides how large a jump is. In plain noise a large one need not wait for the bins.
    """
    if abs(distance) < max(core.threshold, tuned.FAR_RECORD):
        core.far_run = 0
        return False
    core.far_run = (
        min(max(core.far_run, 0) + 1, 3) if distance > 0 else max(min(core.far_run, 0) - 1, -3)
    )
    return abs(core.far_run) == 3 and core.restless < tuned.PLAIN


@inlined
def floc_square(scale: Row, rule: Row) -> float:
    """The larger of the paper's J and K, squared, each in its own standard deviations."""
    window = 2.0 * rule.size + scale.filled
    ramp = (window + 1) * (2 * window + 1) * (1 / 6)
    jump, kink = total(scale), weighted_total(scale, rule.size)
    return max(rule.jumps * jump * jump * ramp, rule.kinks * kink * kink) / (window * ramp)


@inlined
def _complete_bin(
    series: Row, scales: np.ndarray, rule: Row, index: int, forecast: Forecast, parameters: Row
) -> None:
    """Shift a scale's bins, score its lasting departure, and update its reference and memories."""
    core, scale = series.core, scales[index]
    newest, reference = scale.new_total * rule.share, float64(scale.reference)
    oldest = scale.old_mean - reference
    departure = minmod(minmod(oldest, scale.middle_mean - reference), newest - reference)
    departure /= width_of(series.band)
    scale.old_mean, scale.middle_mean, scale.new_total = scale.middle_mean, newest, 0.0
    scale.bins = scale.bins + 1 if scale.bins < _MOST_BINS else _MOST_BINS + 1 - _BINS_CYCLE
    scale.since_block += 1

    side, size = judge.side_of(departure), abs(departure)
    ends_block = scale.since_block >= rule.block
    is_due = ends_block and (scale.bins < _SETTLED_BINS or scale.bins // rule.block % 4 == 0)
    if is_due or size > from_bfloat16(scale.ordinary[side]) or scale.bins <= rule.block:
        level = forecast.reading - forecast.error
        ordinaries.measure(series, scales, index, rule.size, level, parameters)
    ordinary = from_bfloat16(scale.ordinary[side]) + 1e-37
    ratio = size / ordinary
    if size > scale.noise:
        judge.observe(scale.memories, departure, float64(scale.noise))
        ratio = _departure_ratio(series, scale, rule, departure, ordinary, parameters)
    scale.lasting = math.copysign(min(0.5 * core.threshold * ratio, LARGEST_SINGLE), departure)

    if core.mode != ALARMED:  # Nothing is learnt while an alarm is pending.
        smoothness = ordinaries.smoothness(core, index)
        memory = tuned.REFERENCE_MEMORY + smoothness * (tuned.EDGE_MEMORY - tuned.REFERENCE_MEMORY)
        learning_rate = 1 / min(memory, 2.0 * scale.bins + 2)
        scale.reference += learning_rate * clamp(oldest, tuned.REFERENCE_CLIP * ordinary)
        if ends_block:
            _end_block(series, scales, rule, index, departure)
    scale.since_block *= not ends_block


@part
def _departure_ratio(
    series: Row, scale: Row, rule: Row, departure: float, ordinary: float, parameters: Row
) -> float:
    """The departure's ratio to the ordinary, after the discount for its precedents.

    A departure beyond the noise that would end a published jump always reaches `min_ratio`.
    """
    size, memory = abs(departure), scale.memories[judge.side_of(departure)]
    ratio = size / ordinary
    if parameters.habits:
        ratio = judge.ratio_of(memory, size, ordinary, judge.for_bins(rule.size))
    if size > 2 * scale.noise and would_end_jump(series, departure):
        return max(ratio, parameters.min_ratio * _JUST_OVER)
    return ratio


@part
def _end_block(series: Row, scales: np.ndarray, rule: Row, index: int, departure: float) -> None:
    """Let the judge learn from a block of bins, and borrow from the next narrower scale."""
    scale, interval = scales[index], float64(series.core.interval)
    noise, policy = float64(scale.noise), judge.for_bins(rule.size)
    judge.learn(scale.memories, departure, noise, rule.block, scale.bins, interval, policy)
    if index:
        ordinaries.borrow(scale, scales[index - 1], rule.block)


@inlined
def would_end_jump(series: Row, departure: float) -> bool:
    """Whether the departure takes back most of a published jump.

    Such an ending is reported even if its size is ordinary for the series.
    """
    core, changes = series.core, series.changes
    if core.restless > tuned.RESTLESS and core.history.pushed > tuned.RESTLESS_ENDING:
        return False
    is_open = changes.open_kind == JUMP and changes.open_index != NO_INDEX
    size = float64(changes.open_size)
    return bool(is_open and size != 0 and departure / size < tuned.UNDONE - 1)


@part
def restart(scales: np.ndarray) -> None:
    """Empty the bins for a new line. The memories stay."""
    for scale in scales:
        clear(scale)
        scale.old_mean = scale.middle_mean = scale.new_total = scale.reference = scale.lasting = 0.0
        scale.ordinary[judge.FALLS] = scale.ordinary[judge.RISES] = 0  # To be measured again.


@part
def dismiss(scales: np.ndarray, widest: int) -> None:
    """Take an alarm's cause out of the bins. Scales beyond `widest` may hold a slower change."""
    for scale in scales:
        filled = scale.filled
        clear(scale)
        scale.filled = filled
    for scale in scales[: widest + 1]:
        scale.old_mean = scale.middle_mean = scale.reference
        scale.new_total, scale.lasting = scale.reference * scale.filled, 0.0


@part
def shrink(scales: np.ndarray, kept: float, most: float) -> None:
    """As `judge.shrink`. The scales then learn quickly again."""
    for scale in scales:
        judge.shrink(scale.memories, kept, most)
        for side in range(2):
            scale.borrowed[side] = to_bfloat16(kept * from_bfloat16(scale.borrowed[side]))
        scale.bins = min(scale.bins, _YOUNG_AGAIN) if kept else 0
