"""One segment of a cycle, such as a quarter of an hour of the day, in five bytes."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined
from floc_stream.detection.adaptive.numeric import minmod

SEGMENT = np.dtype(
    [
        ("usual", "<i2"),  # The series' value here, in the profile's `unit`.
        ("error", "<u2"),  # In this period, as a bfloat16. 0 if no record fell here.
        ("marks", "u1"),  # The roughness in the upper five bits, and the run in the lower three.
    ]
)

LONGEST_RUN = 3
_RUN_BITS = 0b111
_SMOOTHEST, _ROUGHEST = -4, 27
ORDINARY = -_SMOOTHEST << 3 | LONGEST_RUN + 1
"""The marks of a segment that is known, with no run, and as rough as the others."""


@inlined
def is_known(segment: Row) -> bool:
    return segment.marks & _RUN_BITS != 0


@inlined
def run_of(segment: Row) -> int:
    """Periods in a row in which the segment was far too low (+) or too high (-)."""
    return (segment.marks & _RUN_BITS) - LONGEST_RUN - 1


@inlined
def set_run(segment: Row, run: int) -> None:
    segment.marks = segment.marks & ~_RUN_BITS | run + LONGEST_RUN + 1


@inlined
def roughness_of(segment: Row) -> int:
    """How far records here stray from `usual`, in half octaves above those of other segments."""
    return (segment.marks >> 3) + _SMOOTHEST


@inlined
def set_roughness(segment: Row, roughness: int) -> None:
    kept = min(max(roughness, _SMOOTHEST), _ROUGHEST)
    segment.marks = segment.marks & _RUN_BITS | kept - _SMOOTHEST << 3


@inlined
def half_octaves(ratio: float) -> int:
    return math.floor(math.log(min(max(ratio, 0.1), 1e6)) * (2 / math.log(2)) + 0.5)


@inlined
def slope_between(before: float, own: float, after: float) -> float:
    """The rise across a segment, limited so that a sharp edge does not tilt its neighbours."""
    return minmod((after - before) / 2, 2 * minmod(own - before, after - own))
