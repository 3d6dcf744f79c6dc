"""Columns of numbers that measure nothing: the number of a row, or an id that never changes."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from floc_stream.files.tables import kinds
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.header import Header
from floc_stream.files.tables.numbers import to_values

_ENOUGH_ROWS = 10


def bookkeeping(
    header: Header, numeric: list[int], time: Sequence[int], has_key: bool, whole_file: WholeFile
) -> list[int]:
    """Those of the numeric columns `numeric` that are row numbers or ids, and so no series.

    It never returns all of them. `time` holds the indices of the time columns.
    """
    samples = {column: _numbers(pa.array(header.sample[column], pa.string())) for column in numeric}
    steps = {column: _steps(samples[column], len(header.sample[column])) for column in numeric}
    named_like_ids = [column for column in header.called(kinds.CODE_NAME) if column in numeric]
    row_ids = [column for column in named_like_ids if _is_monotonic(steps[column])]
    # A column that counts in ones, but is not named like an id, is checked against the whole file,
    # since it may be a real counter that resets later.
    candidates = [c for c in numeric if c not in row_ids and steps[c] in ({1}, {-1})]
    candidates += [column for column in named_like_ids if steps[column] == {0}]
    # Any other constant is suspected only if it comes before the readings, where ids stand with the
    # key and the time. A constant zero is more likely a count than an id.
    readings = [c for c in numeric if steps[c] != {0} and c not in (*row_ids, *candidates)]
    first_reading = readings[0] if has_key and len(readings) > 1 else min(time, default=0)
    candidates += [
        c
        for c in numeric
        if c < first_reading and c not in named_like_ids and steps[c] == {0} and samples[c][0]
    ]
    progressions = {column: (samples[column][0], *steps[column]) for column in candidates}
    found = sorted(row_ids + _following_progressions(progressions, whole_file))
    return found if len(found) < len(numeric) else row_ids if len(row_ids) < len(numeric) else []


def _numbers(cells: pa.Array) -> np.ndarray:
    """The cells' finite numbers, read with a decimal point. Other cells are left out."""
    values = to_values(cells, lambda: ".", is_plain=True).to_numpy(zero_copy_only=False)
    return values[np.isfinite(values)]


def _steps(numbers: np.ndarray, rows: int) -> set[float]:
    """The distinct differences from row to row. Empty unless nearly all rows hold whole numbers.

    The last row is left out, since it may be a total.
    """
    if len(numbers) < max(_ENOUGH_ROWS, 0.9 * rows) or (numbers % 1).any():
        return set()
    return set(np.diff(numbers[:-1]).tolist())


def _is_monotonic(steps: set[float]) -> bool:
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def _following_progressions(
    progressions: dict[int, tuple[float, ...]], whole_file: WholeFile
) -> list[int]:
    """The columns that equal start + step * row throughout the file, but perhaps for its last row.

    `progressions` gives each column's start and step.
    """
    rows, first_misses = dict.fromkeys(progressions, 0), dict[int, int]()
    for table in whole_file(list(progressions), waits=False) if progressions else ():
        for column, (start, step) in progressions.items():
            numbers = _numbers(table[column])
            indices = rows[column] + np.arange(len(numbers))
            for miss in indices[numbers != start + step * indices][:1]:
                first_misses.setdefault(column, miss)
            rows[column] += len(numbers)
        if all(first_misses.get(column, count) < count - 1 for column, count in rows.items()):
            break
    return [
        column for column, count in rows.items() if first_misses.get(column, count) >= count - 1
    ]
