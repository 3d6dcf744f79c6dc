"""The recent past in a fixed space: single records, then cells that widen with age.

A cell holds its first record's time, and the mean of its records after each was moved along the
baseline's slope to that time. Values lack the cycle and any outliers, and `removed` has the mean of
those, so that the readings themselves can be drawn. The cells reach back about 1,200 records.
"""

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64

SINGLES = 12
_CELLS_OF_TIER = (SINGLES, 8, 5, 4, 4, 4, 3)
_FIRST_OF_TIER = (0, 12, 20, 25, 29, 33, 37)
_LAST_TIER = len(_CELLS_OF_TIER) - 1
CELLS = sum(_CELLS_OF_TIER)
_STRETCHED_TIER = 5  # Its cells are wider where the settings ask for wide bins.
WIDTH_BEFORE_STRETCH = 16
UNWRITTEN = -1  # The time of a cell that is older than what an earlier release kept.

HISTORY = np.dtype(
    [
        ("pushed", "<i8"),  # Every tier's fill follows from this count.
        ("time", "<i8", (CELLS,)),
        ("value", "<f8", (CELLS,)),
        ("removed", "<f4", (CELLS,)),
    ]
)


@inlined
def clear(history: Row) -> None:
    history.pushed = 0


@inlined
def single(history: Row, age: int) -> int:
    """The index of the record that is `age` records before the newest."""
    return (history.pushed - 1 - age) % SINGLES


@inlined
def push(
    history: Row, time: int, value: float, removed: float, slope: float, parameters: Row
) -> None:
    """Add a record. Each full tier hands its oldest cell on to the next."""
    index = history.pushed % SINGLES
    old = history.time[index], history.value[index], float64(history.removed[index])
    history.time[index], history.value[index] = time, value
    history.removed[index] = clamp(removed, LARGEST_SINGLE)
    history.pushed += 1
    if history.pushed > SINGLES:
        _cascade(history, old[0], old[1], old[2], slope, parameters)


@part
def replace(history: Row, index: int, value: float) -> None:
    """Hide an outlier from the fits, by giving its cell another value."""
    removed = history.removed[index] + history.value[index] - value
    history.value[index], history.removed[index] = value, clamp(removed, LARGEST_SINGLE)


@inlined
def _cascade(
    history: Row, time: int, value: float, removed: float, slope: float, parameters: Row
) -> None:
    """Merge a record that has left the first tier into the next, and cascade evicted cells."""
    arrival = history.pushed - 1 - SINGLES
    for tier in range(1, _LAST_TIER + 1):
        if tier < _STRETCHED_TIER:
            cell, joined = arrival >> 1, arrival & 1
        else:
            cell, joined = divmod(arrival, _parts_in(tier, parameters))
        index = _FIRST_OF_TIER[tier] + np.uint32(cell) % np.uint32(_CELLS_OF_TIER[tier])
        if joined:
            moved = value - slope * (time - history.time[index])
            history.value[index] += (moved - history.value[index]) / (joined + 1)
            history.removed[index] += (removed - history.removed[index]) / (joined + 1)
            return
        time, history.time[index] = history.time[index], time
        value, history.value[index] = history.value[index], value
        removed, history.removed[index] = float64(history.removed[index]), removed
        arrival = cell - _CELLS_OF_TIER[tier]
        if arrival < 0:
            return


@inlined
def _parts_in(tier: int, parameters: Row) -> int:
    """How many cells of the tier before make one of this tier."""
    if tier == _STRETCHED_TIER:
        return parameters.stretch
    return 1 if tier == 0 else 2 if tier < _STRETCHED_TIER else 6


@allocating
def cells(history: Row, parameters: Row) -> tuple[np.ndarray, np.ndarray]:
    """The indexes of the cells in use, oldest first, and how many records each holds."""
    indexes, widths = np.empty(CELLS, np.int64), np.empty(CELLS, np.int64)
    first = _list_cells(history, parameters, indexes, widths)
    return indexes[first:], widths[first:]


@part
def _list_cells(history: Row, parameters: Row, indexes: np.ndarray, widths: np.ndarray) -> int:
    """Fill `indexes` and `widths` from their ends, and return the first row that was filled."""
    row, arrivals, width = CELLS, history.pushed, 1
    for tier in range(_LAST_TIER + 1):
        parts = _parts_in(tier, parameters)
        made, capacity = (arrivals + parts - 1) // parts, _CELLS_OF_TIER[tier]
        for cell in range(made - 1, max(made - capacity, 0) - 1, -1):
            index = _FIRST_OF_TIER[tier] + np.uint32(cell) % np.uint32(capacity)
            if history.time[index] == UNWRITTEN:
                return row
            row -= 1
            indexes[row] = index
            widths[row] = width * min(parts, arrivals - cell * parts)
        arrivals, width = max(made - capacity, 0), width * parts
    return row
