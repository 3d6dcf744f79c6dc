"""Small numerical helpers for compiled code."""

import math

import numpy as np

from floc_stream.compiled import allocating, inlined, part

MAD_TO_SIGMA = 1.4826
LARGEST_SINGLE = 1e30  # The cap on what a 32-bit float field holds. It leaves room for sums.
TINY = 1e-300  # Keeps a divisor or a logarithm's argument above zero.

float64 = np.float64
"""Widens a 32-bit field. In compiled code `float` does not, and products then overflow."""


@inlined
def clamp(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inlined
def median_of_three(one: float, two: float, three: float) -> float:
    return max(min(one, two), min(max(one, two), three))


@inlined
def minmod(one: float, other: float) -> float:
    """The part that two estimates agree on: the one nearer to zero, or 0 if their signs differ."""
    return median_of_three(one, other, 0.0)


@allocating
def quantile(values: np.ndarray, share: float) -> float:
    """A quantile of a short array, or 0 of an empty one. numba's own takes seconds to compile."""
    ordered = np.empty(len(values) + 1)
    ordered[0] = 0.0
    for count in range(len(values)):
        position = count
        while position > 0 and ordered[position - 1] > values[count]:
            ordered[position] = ordered[position - 1]
            position -= 1
        ordered[position] = values[count]
    rank = share * max(len(values) - 1, 0)
    return (ordered[math.floor(rank)] + ordered[math.ceil(rank)]) / 2


@part
def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


@inlined
def to_bfloat16(value: float) -> int:
    """Round to bfloat16: a 32-bit float's range in 16 bits, with two to three digits."""
    bits = np.float32(clamp(value, LARGEST_SINGLE)).view(np.uint32)
    return int(bits + 0x8000) >> 16


@inlined
def from_bfloat16(bits: int) -> float:
    return float64(np.uint32(int(bits) << 16).view(np.float32))
