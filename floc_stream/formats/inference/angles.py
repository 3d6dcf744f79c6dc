"""Finds the sampled series that are angles: they leave one end of their range for the other."""

import math
from collections.abc import Iterator

import numpy as np

from floc_stream.formats.inference.context.sample import Sample

_TURNS = (360.0, 2 * math.pi)
_LEAST_CROSSINGS, _LEAST_VALUES = 3, 8
_ROUNDING = 0.001  # The share of a turn by which a rounded reading may lie outside the range.
_NEAR_STEPS = 4.0  # A crossing is an ordinary step on the circle, within this factor.


def find_angles(sample: Sample) -> Iterator[tuple[bytes, float]]:
    """The key of each series that has shown itself to be an angle, and its whole turn."""
    series, times, values = sample.columns()
    bounds = np.searchsorted(series, np.arange(len(sample.ids) + 1))
    for (key, spare_field), number in sample.ids.items():
        own = slice(bounds[number], bounds[number + 1])
        if not spare_field and own.stop - own.start >= _LEAST_VALUES:
            yield from ((key, turn) for turn in _TURNS if _wraps(times[own], values[own], turn))


def _wraps(times: np.ndarray, values: np.ndarray, turn: float) -> bool:
    """A switch between two levels leaps too, and a sawtooth leaps only one way."""
    lowest, highest, room = values.min(), values.max(), _ROUNDING * turn
    start = -turn / 2 if lowest < -room else 0.0
    if lowest < start - room or highest > start + turn + room or highest - lowest < 0.9 * turn:
        return False
    gaps = np.diff(times)
    steps = np.diff(values)[gaps <= 2 * np.median(gaps)]  # The sample has gaps of its own.
    is_crossing, sizes = np.abs(steps) > turn / 2, np.abs(steps)
    crossings, others = steps[is_crossing], sizes[~is_crossing & (sizes > 0)]
    if len(crossings) < _LEAST_CROSSINGS or not crossings.min() < 0 < crossings.max():
        return False
    if len(others) < len(crossings) or len(np.unique(values)) < _LEAST_VALUES:
        return False
    # A series that rests at zero reaches one end by leaps alone, and does not move about there.
    near_ends = (values < start + turn / 4, values > start + 3 * turn / 4)
    if min(len(np.unique(values[near])) for near in near_ends) < 2:
        return False
    usual, around = np.median(others), np.median(turn - np.abs(crossings))
    return bool(around <= min(_NEAR_STEPS * usual, turn / 5) and turn - highest + lowest <= usual)
