"""The longest times for which a series has stood still or said nothing, and what they excuse."""

import numpy as np

from floc_stream.compiled import Row, inlined, part

LULL = np.dtype([("start", "<i8"), ("length", "<f4")])
"""In microseconds."""
KEPT_LULLS = 4

_DAY = 86_400_000_000
_SAME_HOUR = 2 * _DAY // 24  # Leaves room for a clock change, and for closing late.
_HALF_LIFE = 60 * _DAY
_ORDINARY = 0.8  # Of a precedent, which is one of the longest.


@inlined
def _faded(lull: Row, now: int) -> float:
    return lull.length * 0.5 ** (abs(now - lull.start) // _DAY * _DAY / _HALF_LIFE)


@part
def note_lull(lulls: np.ndarray, start: int, length: float) -> None:
    least, shortest = 0, np.inf
    for place in range(KEPT_LULLS):
        faded = _faded(lulls[place], start)
        if faded < shortest:
            least, shortest = place, faded
    if length > shortest:
        lulls[least].start, lulls[least].length = start, length


@part
def habitual(lulls: np.ndarray, now: int) -> float:
    """The third longest. An outage or two make no habit."""
    first = second = third = 0.0
    for place in range(KEPT_LULLS):
        length = _faded(lulls[place], now)
        first, length = max(first, length), min(first, length)
        second, length = max(second, length), min(second, length)
        third = max(third, length)
    return third


@part
def ordinary_lull(lulls: np.ndarray, start: int) -> float:
    """How long a lull from `start` ordinarily lasts; 0 if there have been too few.

    One that began at this hour of an earlier day is precedent enough, as a shop's night is.
    """
    longest = habitual(lulls, start)
    for place in range(KEPT_LULLS):
        since = start - lulls[place].start + _SAME_HOUR
        if since >= _DAY and since % _DAY <= 2 * _SAME_HOUR:
            longest = max(longest, _faded(lulls[place], start))
    return _ORDINARY * longest
