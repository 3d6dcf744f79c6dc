"""The recent past in a fixed space: single records, then cells that widen with age.

A cell holds its first record's time, and the mean of its records after each was moved along the
baseline's slope to that time. What outgrows the last tier joins the line `older`.
"""

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive.line import LINE, add, reset

SINGLES = 12
_CELLS_OF_TIER = (SINGLES, 8, 5, 4, 4, 4)
_FIRST_OF_TIER = (0, 12, 20, 25, 29, 33)
_LAST_TIER = len(_CELLS_OF_TIER) - 1
CELLS = sum(_CELLS_OF_TIER)
WIDTH_BEFORE_LAST_TIER = 16

HISTORY = np.dtype(
    [
        ("older", LINE),
        ("pushed", "<i8"),  # Every tier's fill follows from this count.
        ("time", "<i8", (CELLS,)),
        ("value", "<f8", (CELLS,)),
    ]
)


@inlined
def clear(history: Row) -> None:
    history.pushed = 0
    reset(history.older)


@inlined
def single(history: Row, age: int) -> int:
    """Where the record that is `age` before the newest is kept."""
    return (history.pushed - 1 - age) % SINGLES


@inlined
def push(history: Row, time: int, value: float, slope: float, parameters: Row) -> None:
    """Add a record. Each full tier hands its oldest cell on to the next."""
    place = history.pushed % SINGLES
    old_time, old_value = history.time[place], history.value[place]
    history.time[place], history.value[place] = time, value
    history.pushed += 1
    if history.pushed > SINGLES:
        _hand_on(history, old_time, old_value, slope, parameters)


@inlined
def _hand_on(history: Row, time: int, value: float, slope: float, parameters: Row) -> None:
    arrival = history.pushed - 1 - SINGLES
    for tier in range(1, _LAST_TIER + 1):
        if tier < _LAST_TIER:
            cell, joined = arrival >> 1, arrival & 1
        else:
            cell, joined = divmod(arrival, parameters.last_tier_parts)
        place = _FIRST_OF_TIER[tier] + np.uint32(cell) % np.uint32(_CELLS_OF_TIER[tier])
        if joined:
            moved = value - slope * (time - history.time[place])
            history.value[place] += (moved - history.value[place]) / (joined + 1)
            return
        time, history.time[place] = history.time[place], time
        value, history.value[place] = history.value[place], value
        arrival = cell - _CELLS_OF_TIER[tier]
        if arrival < 0:
            return
    width = WIDTH_BEFORE_LAST_TIER * parameters.last_tier_parts
    add(history.older, float(time), value, float(width), parameters.memory)


@allocating
def cells(history: Row, parameters: Row) -> tuple[np.ndarray, np.ndarray]:
    """The places of the cells in use, oldest first, and how many records each holds."""
    places, widths = np.empty(CELLS, np.int64), np.empty(CELLS, np.int64)
    first = _list_cells(history, parameters, places, widths)
    return places[first:], widths[first:]


@part
def _list_cells(history: Row, parameters: Row, places: np.ndarray, widths: np.ndarray) -> int:
    row, arrivals, width = CELLS, history.pushed, 1
    for tier in range(_LAST_TIER + 1):
        parts = 1 if tier == 0 else 2 if tier < _LAST_TIER else parameters.last_tier_parts
        made, room = (arrivals + parts - 1) // parts, _CELLS_OF_TIER[tier]
        for cell in range(made - 1, max(made - room, 0) - 1, -1):
            row -= 1
            places[row] = _FIRST_OF_TIER[tier] + np.uint32(cell) % np.uint32(room)
            widths[row] = width * min(parts, arrivals - cell * parts)
        arrivals, width = max(made - room, 0), width * parts
    return row
