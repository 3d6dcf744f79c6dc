"""Small numerical helpers for compiled code."""

import math

import numpy as np

from floc_stream.compiled import allocating, inlined, part

MAD_TO_SIGMA = 1.4826
LARGEST_SINGLE = 1e30  # Leaves a 32-bit float room for sums.

wide = np.float64
"""Compiled, `float` leaves a 32-bit field at 32 bits, and its products then overflow."""


@inlined
def clamp(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inlined
def middle_of(one: float, two: float, three: float) -> float:
    return max(min(one, two), min(max(one, two), three))


@inlined
def agreed(one: float, other: float) -> float:
    """As much as two estimates agree on: the one nearer to zero, or zero if their signs differ."""
    return middle_of(one, other, 0.0)


@allocating
def quantile(values: np.ndarray, share: float) -> float:
    """For short arrays, and 0 for an empty one. numba's own takes seconds to compile."""
    ordered = np.empty(len(values) + 1)
    ordered[0] = 0.0
    for count in range(len(values)):
        place = count
        while place > 0 and ordered[place - 1] > values[count]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = values[count]
    rank = share * max(len(values) - 1, 0)
    return (ordered[math.floor(rank)] + ordered[math.ceil(rank)]) / 2


@part
def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


@inlined
def to_half(value: float) -> int:
    """Round to bfloat16: a 32-bit float's range in 16 bits, with two to three digits."""
    bits = np.float32(clamp(value, LARGEST_SINGLE)).view(np.uint32)
    return int(bits + 0x8000) >> 16


@inlined
def from_half(bits: int) -> float:
    return wide(np.uint32(int(bits) << 16).view(np.float32))
