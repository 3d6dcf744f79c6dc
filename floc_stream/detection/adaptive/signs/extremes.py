"""The range of a series' readings: the farthest of its past blocks, below (0) and above (1).

Those below are negated, so that the farthest is the largest on both sides.
"""

import math

import numpy as np

from floc_stream.compiled import inlined, part
from floc_stream.detection.adaptive.signs.telling import rank

_KEPT = _THIS_BLOCK = 4
_UNKNOWN = -1e300
_SLOWER = 4  # The range shrinks this much more slowly than precedents fade.


@inlined
def note(extremes: np.ndarray, reading: float) -> None:
    extremes[0, _THIS_BLOCK] = max(extremes[0, _THIS_BLOCK], -reading)
    extremes[1, _THIS_BLOCK] = max(extremes[1, _THIS_BLOCK], reading)


@part
def end_block(extremes: np.ndarray, fading: float, reading: float) -> None:
    for side in range(2):
        rank(extremes[side], _KEPT, extremes[side, _THIS_BLOCK])
        extremes[side, _THIS_BLOCK], here = _UNKNOWN, (2 * side - 1) * reading
        for place in range(_KEPT):
            extremes[side, place] -= (1 - fading) / _SLOWER * max(extremes[side, place] - here, 0.0)


@part
def forget(extremes: np.ndarray) -> None:
    for side in range(2):
        for place in range(_THIS_BLOCK + 1):
            extremes[side, place] = _UNKNOWN


@inlined
def is_often_reached(extremes: np.ndarray, side: int, reading: float) -> bool:
    return (2 * side - 1) * reading < extremes[side, _KEPT - 1]


@part
def believable(extremes: np.ndarray, expected: float, reading: float) -> float:
    """What to expect of a reading while the baseline is young, or has yet to begin (NaN).

    Such a baseline follows a surge, or runs off by itself. Outside the range it is not believed.
    """
    blocks = 0
    for place in range(_KEPT):
        blocks += extremes[0, place] > _UNKNOWN
    if blocks < 2:
        return expected
    low, high = -extremes[0, 0], extremes[1, 0]
    margin = (high - low) / blocks  # As far as a trend gets in one more block.
    guess = reading if math.isnan(expected) else expected
    return expected if low - margin <= guess <= high + margin else min(max(guess, low), high)
