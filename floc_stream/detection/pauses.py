"""The longest times for which a series has stood still or said nothing, and what they excuse."""

import numpy as np

from floc_stream.compiled import Row, inlined, part

PAUSE = np.dtype([("start", "<i8"), ("length", "<f4")])
"""In microseconds."""
KEPT_PAUSES = 4

_DAY = 86_400_000_000
_SAME_HOUR = 2 * _DAY // 24  # Leaves room for a clock change, and for closing late.
_HALF_LIFE = 60 * _DAY
_ORDINARY = 0.8  # Of a precedent, which is one of the longest.


@inlined
def _faded(pause: Row, now: int) -> float:
    return pause.length * 0.5 ** (abs(now - pause.start) // _DAY * _DAY / _HALF_LIFE)


@part
def note_pause(pauses: np.ndarray, start: int, length: float) -> None:
    least, shortest = 0, np.inf
    for place in range(KEPT_PAUSES):
        faded = _faded(pauses[place], start)
        if faded < shortest:
            least, shortest = place, faded
    if length > shortest:
        pauses[least].start, pauses[least].length = start, length


@part
def habitual(pauses: np.ndarray, now: int) -> float:
    """The third longest. An outage or two make no habit."""
    first = second = third = 0.0
    for place in range(KEPT_PAUSES):
        length = _faded(pauses[place], now)
        first, length = max(first, length), min(first, length)
        second, length = max(second, length), min(second, length)
        third = max(third, length)
    return third


@part
def ordinary_pause(pauses: np.ndarray, start: int) -> float:
    """How long a pause from `start` ordinarily lasts; 0 if there have been too few.

    One that began at this hour of an earlier day is precedent enough, as a shop's night is.
    """
    longest = habitual(pauses, start)
    for place in range(KEPT_PAUSES):
        since = start - pauses[place].start + _SAME_HOUR
        if since >= _DAY and since % _DAY <= 2 * _SAME_HOUR:
            longest = max(longest, _faded(pauses[place], start))
    return _ORDINARY * longest
