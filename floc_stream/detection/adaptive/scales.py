"""The jump and kink statistics at every bin size, each in its own standard deviations."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined
from floc_stream.detection.bins import clear, push, total, weighted_total

_BINS_REMEMBERED = 400


@inlined
def clear_all(scales: np.ndarray) -> None:
    for scale in scales:
        clear(scale)


@inlined
def largest_square(scales: np.ndarray, rules: np.ndarray, error: float) -> float:
    """Add a standard error, and return the square of the largest statistic."""
    largest = 0.0
    for place in range(len(rules)):
        scale, rule = scales[place], rules[place]
        if scale.filled == rule.size and scale.old_sum != 0:
            _learn_dispersion(scale, rule.size)
        push(scale, rule.size, error)
        window = 2.0 * rule.size + scale.filled
        ramp = (window + 1) * (2 * window + 1) * (1 / 6)
        jump, kink = total(scale), weighted_total(scale, rule.size)
        square = max(rule.jumps * jump * jump * ramp, rule.kinks * kink * kink) / (window * ramp)
        if scale.dispersion >= 1.15:
            square /= _excess(scale)
        largest = max(largest, square)
    return largest


@inlined
def _learn_dispersion(scale: Row, size: int) -> None:
    """Real noise wanders more than its short-term correlation implies. Past bins show how much."""
    square = min(scale.old_sum * scale.old_sum / size, 9 * max(scale.dispersion, 1.0))
    scale.past_bins = min(scale.past_bins + 1, _BINS_REMEMBERED)
    scale.dispersion += (square - scale.dispersion) / scale.past_bins


@inlined
def _excess(scale: Row) -> float:
    """The dispersion, where it is too large to be chance; else 1."""
    surprise = (scale.dispersion - 1) * math.sqrt(scale.past_bins / 2)
    return 1 + (scale.dispersion - 1) * min(max(surprise - 2, 0.0) / 2, 1.0)
