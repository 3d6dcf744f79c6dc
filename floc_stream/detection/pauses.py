"""A series' longest pauses, stuck or silent, from which its ordinary pause is worked out."""

import numpy as np

from floc_stream.compiled import Row, inlined, part

PAUSE = np.dtype([("start", "<i8"), ("length", "<f4")])
"""A run of one value, or a gap between records. Both fields are in microseconds."""
KEPT_PAUSES = 4

_DAY = 86_400_000_000
_SAME_HOUR = 2 * _DAY // 24  # Leaves room for a clock change, and for closing late.
_HALF_LIFE = 60 * _DAY
_ORDINARY = 0.8  # The ordinary pause is this share of a kept one, since those are the longest.


@inlined
def _faded(pause: Row, now: int) -> float:
    """The pause's length, decayed for the whole days since it began."""
    return pause.length * 0.5 ** (abs(now - pause.start) // _DAY * _DAY / _HALF_LIFE)


@part
def note_pause(pauses: np.ndarray, start: int, length: float) -> None:
    """Keep a pause if it is longer than the shortest faded one, which it replaces."""
    shortest_index, shortest = 0, np.inf
    for index in range(KEPT_PAUSES):
        faded = _faded(pauses[index], start)
        if faded < shortest:
            shortest_index, shortest = index, faded
    if length > shortest:
        pauses[shortest_index].start, pauses[shortest_index].length = start, length


@part
def habitual(pauses: np.ndarray, now: int) -> float:
    """The third longest faded pause, so that an outage or two make no habit."""
    first = second = third = 0.0
    for index in range(KEPT_PAUSES):
        length = _faded(pauses[index], now)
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
    for index in range(KEPT_PAUSES):
        since = start - pauses[index].start + _SAME_HOUR
        if since >= _DAY and since % _DAY <= 2 * _SAME_HOUR:
            longest = max(longest, _faded(pauses[index], start))
    return _ORDINARY * longest
