"""Three bins of N residuals, and the jump and kink statistics over them."""

import numpy as np

from floc_stream.compiled import Row, inlined
from floc_stream.kinds import JUMP

BIN_COUNT = 3
BINS = np.dtype(
    [
        ("filled", "<i8"),  # Records in the newest bin: the paper's r + 1.
        ("old_sum", "<f8"),
        ("middle_sum", "<f8"),
        ("new_sum", "<f8"),
        ("old_weighted", "<f8"),  # Each residual times its position in its bin, from 1.
        ("middle_weighted", "<f8"),
        ("new_weighted", "<f8"),
        ("peak", "<f8"),  # The largest absolute statistic since the warm-up, for tuning.
    ]
)

RULE = np.dtype([("type", "i8"), ("size", "i8"), ("threshold", "f8")])


@inlined
def clear(bins: Row) -> None:
    bins.filled = 0
    bins.old_sum = bins.middle_sum = bins.new_sum = 0.0
    bins.old_weighted = bins.middle_weighted = bins.new_weighted = 0.0


@inlined
def push(bins: Row, size: int, residual: float) -> None:
    if bins.filled == size:
        bins.old_sum, bins.middle_sum = bins.middle_sum, bins.new_sum
        bins.old_weighted, bins.middle_weighted = bins.middle_weighted, bins.new_weighted
        bins.new_sum = bins.new_weighted = 0.0
        bins.filled = 0
    bins.filled += 1
    bins.new_sum += residual
    bins.new_weighted += bins.filled * residual


@inlined
def subtract_line(bins: Row, size: int, level: float, slope: float) -> None:
    """Turn three full bins of values into residuals. `level` is the line at their last record."""
    position_sum = size * (size + 1.0) / 2
    square_sum = position_sum * (2 * size + 1.0) / 3
    before_new = level - slope * size
    before_middle = before_new - slope * size
    before_old = before_middle - slope * size
    bins.old_sum -= before_old * size + slope * position_sum
    bins.middle_sum -= before_middle * size + slope * position_sum
    bins.new_sum -= before_new * size + slope * position_sum
    bins.old_weighted -= before_old * position_sum + slope * square_sum
    bins.middle_weighted -= before_middle * position_sum + slope * square_sum
    bins.new_weighted -= before_new * position_sum + slope * square_sum


@inlined
def total(bins: Row) -> float:
    return bins.old_sum + bins.middle_sum + bins.new_sum


@inlined
def weighted_total(bins: Row, size: int) -> float:
    """Each residual times its position in the window, from 1."""
    within_bins = bins.old_weighted + bins.middle_weighted + bins.new_weighted
    return within_bins + size * (bins.middle_sum + 2 * bins.new_sum)


@inlined
def statistic(bins: Row, rule: Row) -> float:
    """The paper's J, the window's mean residual, or K, the slope of a ramp from its start."""
    window = 2.0 * rule.size + bins.filled
    if rule.type == JUMP:
        return total(bins) / window
    return 6 * weighted_total(bins, rule.size) / (window * (window + 1) * (2 * window + 1))
