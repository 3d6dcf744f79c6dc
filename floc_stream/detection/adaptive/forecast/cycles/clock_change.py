"""Noticing that a series' day has moved by an hour, as when its own clocks go to summer time."""

import math

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.numeric import from_half, to_half, wide


@part
def follow_clock_change(profile: Row, slots: np.ndarray, hours_ahead: int) -> int:
    """The hours, 1 or -1, by which a move explains the latest errors, or else 0.

    The errors that it explains are corrected, so that the profile does not learn them.
    """
    if not profile.in_use or abs(profile.last_error) < tuned.CLOCK_CLEAR * profile.typical_error:
        return 0
    for hours in range(-1, 2, 2):
        if abs(hours_ahead + hours) <= 1 and _is_explained(profile, slots, hours):
            for back in range(tuned.CLOCK_HOURS * len(slots) // 24):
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
    for back in range(tuned.CLOCK_HOURS * len(slots) // 24):
        slot = slots[(profile.number - back) % len(slots)]
        if slot.error:
            error = from_half(slot.error)
            left = error - _move(profile, slots, back, hours)
            count, total, square = count + 1, total + error, square + error * error
            left_total, left_square = left_total + left, left_square + left * left
    if count < tuned.CLOCK_SLOTS:
        return False
    scatter = square - total * total / count
    clear = tuned.CLOCK_CLEAR * max(profile.typical_error, 100.0 * profile.unit)
    if scatter <= count * clear * clear:
        return False
    unexplained = left_square - left_total * left_total / count
    # A quiet day's slow rise looks much like a late one, but a smaller cycle explains it better.
    if_scaled = scatter * (1 - _correlation_with_profile(profile, slots) ** 2)
    return unexplained < min(tuned.CLOCK_UNEXPLAINED * scatter, if_scaled)


@part
def _correlation_with_profile(profile: Row, slots: np.ndarray) -> float:
    """Of the latest errors."""
    count = errors = usuals = error_squares = usual_squares = products = 0.0
    for back in range(tuned.CLOCK_HOURS * len(slots) // 24):
        slot = slots[(profile.number - back) % len(slots)]
        if slot.error:
            error, usual = from_half(slot.error), wide(slot.usual)
            count, errors, usuals = count + 1, errors + error, usuals + usual
            error_squares, usual_squares = error_squares + error**2, usual_squares + usual**2
            products += error * usual
    spreads = (error_squares - errors**2 / count) * (usual_squares - usuals**2 / count)
    return (products - errors * usuals / count) / math.sqrt(spreads) if spreads > 0 else 0.0
