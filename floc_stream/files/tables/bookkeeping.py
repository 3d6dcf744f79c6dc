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
    header: Header, numbers: list[int], time: Sequence[int], has_key: bool, whole_file: WholeFile
) -> list[int]:
    """Those of the columns `numbers` that are no series. At least one column is left."""
    samples = {column: _numbers(pa.array(header.sample[column], pa.string())) for column in numbers}
    steps = {column: _steps(sample) for column, sample in samples.items()}
    named = header.called(kinds.CODE_NAME)
    codes = [c for c in numbers if c in named and _is_steady(steps[c])]
    # Without a telling name, all of the file has to agree: a counter may yet start again.
    suspects = [c for c in numbers if c not in codes and steps[c] in ({1}, {-1})]
    # Ids stand with the key and the time, before the readings. Zero is more likely a count.
    readings = [c for c in numbers if steps[c] != {0} and c not in (*codes, *suspects)]
    first_reading = readings[0] if has_key and len(readings) > 1 else min(time, default=0)
    suspects += [
        c
        for c in numbers
        if c < first_reading and c not in codes and steps[c] == {0} and samples[c][0]
    ]
    lines = {column: (samples[column][0], *steps[column]) for column in suspects}
    found = sorted(codes + _staying_on(lines, whole_file))
    return found if len(found) < len(numbers) else codes if len(codes) < len(numbers) else []


def _numbers(cells: pa.Array) -> np.ndarray:
    """Those that can be read."""
    values = to_values(cells, lambda: ".", is_plain=True).to_numpy(zero_copy_only=False)
    return values[np.isfinite(values)]


def _steps(numbers: np.ndarray) -> set[float]:
    """The differences from row to row, if all are whole numbers. The last row may be a total."""
    if len(numbers) < _ENOUGH_ROWS or (numbers % 1).any():
        return set()
    return set(np.diff(numbers[:-1]).tolist())


def _is_steady(steps: set[float]) -> bool:
    """Constant, or always rising, or always falling."""
    return bool(steps) and (steps == {0} or min(steps) > 0 or max(steps) < 0)


def _staying_on(lines: dict[int, tuple[float, ...]], whole_file: WholeFile) -> list[int]:
    """The columns that follow their line, a start and a step, up to the file's last row."""
    rows, first_misses = dict.fromkeys(lines, 0), dict[int, int]()
    for table in whole_file(list(lines), waits=False) if lines else ():
        for column, (start, step) in lines.items():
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
