"""Noticing that a series' day has moved by an hour, as when its own clocks go to summer time."""

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive.numeric import from_half, to_half, wide

_HOURS_COMPARED = 8
_FEWEST_SLOTS = 6
_LEFT_UNEXPLAINED = 0.2  # Of the errors' variance.
_CLEAR = 3.0  # Typical errors.


@part
def follow_clock_change(profile: Row, slots: np.ndarray, hours_ahead: int) -> int:
    """The hours, 1 or -1, by which a move explains the latest errors, or else 0.

    The errors that it explains are corrected, so that the profile does not learn them.
    """
    if not profile.in_use or abs(profile.last_error) < _CLEAR * profile.typical_error:
        return 0
    for hours in range(-1, 2, 2):
        if abs(hours_ahead + hours) <= 1 and _is_explained(profile, slots, hours):
            for back in range(_HOURS_COMPARED * len(slots) // 24):
                slot = slots[(profile.number - back) % len(slots)]
                if slot.error:
                    slot.error = to_half(from_half(slot.error) - _move(profile, slots, back, hours))
            profile.last_error -= _move(profile, slots, 0, hours)
            return hours
    return 0


@part
def _move(profile: Row, slots: np.ndarray, back: int, hours: int) -> float:
    """The error that a move would cause, so many slots back."""
    number = profile.number - back
    moved = slots[(number + hours * len(slots) // 24) % len(slots)].usual
    return (wide(moved) - slots[number % len(slots)].usual) * profile.unit


@part
def _is_explained(profile: Row, slots: np.ndarray, hours: int) -> bool:
    count = total = square = left_total = left_square = 0.0
    for back in range(_HOURS_COMPARED * len(slots) // 24):
        slot = slots[(profile.number - back) % len(slots)]
        if slot.error:
            error = from_half(slot.error)
            left = error - _move(profile, slots, back, hours)
            count, total, square = count + 1, total + error, square + error * error
            left_total, left_square = left_total + left, left_square + left * left
    if count < _FEWEST_SLOTS:
        return False
    scatter = square - total * total / count
    clear = _CLEAR * max(profile.typical_error, 100.0 * profile.unit)
    is_clear = scatter > count * clear * clear
    return is_clear and left_square - left_total * left_total / count < _LEFT_UNEXPLAINED * scatter
