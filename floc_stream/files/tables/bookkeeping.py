"""Columns of numbers that measure nothing: the number of a row, or an id that never changes."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.tables import kinds
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.header import Header

_ENOUGH_ROWS = 10
_WHOLE = re.compile(r"-?[0-9]{1,18}")


def bookkeeping(
    header: Header, numbers: list[int], time: Sequence[int], has_key: bool, whole_file: WholeFile
) -> list[int]:
    """Those of the columns `numbers` that are no series. At least one column is left."""
    steps = {column: _steps(header.sample[column]) for column in numbers}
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
        if c < first_reading and c not in codes and steps[c] == {0} and _first(header, c)
    ]
    found = sorted(codes + _keeping_step(suspects, header, steps, whole_file))
    return found if len(found) < len(numbers) else codes if len(codes) < len(numbers) else []


def _steps(cells: Sequence[str]) -> set[int]:
    """The differences from row to row. Empty unless all of the cells are whole numbers."""
    if len(cells) < _ENOUGH_ROWS or not all(map(_WHOLE.fullmatch, cells)):
        return set()
    return {later - earlier for earlier, later in pairwise(map(int, cells))}


def _is_steady(steps: set[int]) -> bool:
    """Constant, or always rising, or always falling."""
    return bool(steps) and (steps == {0} or min(steps) > 0 or max(steps) < 0)


def _first(header: Header, column: int) -> int:
    return int(header.sample[column][0])


def _keeping_step(
    columns: list[int], header: Header, steps: dict[int, set[int]], whole_file: WholeFile
) -> list[int]:
    """Those columns that take their one step from each row to the next, to the end of the file."""
    expected = {column: _first(header, column) for column in columns}
    for table in whole_file(columns, waits=False) if columns else ():
        for column in list(expected):
            (step,) = steps[column]
            cells = table[column].filter(pc.match_substring_regex(table[column], r"^-?\d"))
            run = expected[column] + step * np.arange(len(cells))
            if pc.equal(pc.utf8_ltrim(cells, "0"), _texts(run)).false_count:
                del expected[column]
            else:
                expected[column] += step * len(cells)
        if not expected:
            break
    return list(expected)


def _texts(numbers: np.ndarray) -> pa.Array:
    return pc.utf8_ltrim(pa.array(numbers).cast(pa.string()), "0")
