"""Which columns hold readings, and which only number the rows or repeat an id."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from floc_stream.formats.inference import field_names as names
from floc_stream.formats.inference.fields import Fields, Kind, WholeFields, listed
from floc_stream.formats.inference.keys import is_numbered_source
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD

_ENOUGH_ROWS = 10


def take_values(
    fields: Fields, time: Sequence[int], has_key: bool, notes: list[str]
) -> tuple[int, ...]:
    found = _candidates(fields, has_key)
    if not found:
        fields.doubt("no column of numbers", "--value-field")
    if left_out := _bookkeeping(fields, found, time, has_key):
        notes.append(
            f"left out {listed([fields.names[column] for column in left_out])}, as a row's number"
            " or a constant id; --value-field chooses columns"
        )
    return fields.take([column for column in found if column not in left_out])


def _candidates(fields: Fields, has_key: bool) -> list[int]:
    if found := fields.called(DEFAULT_VALUE_FIELD):
        first = fields.names[found[0]]  # A file may repeat the name, as in "value (2)".
        return [found[0], *(c for c in found if fields.names[c].startswith(f"{first} ("))]
    # In a wide file, a sensor may say only NaN, or nothing in the first rows of a pipe.
    is_growing = isinstance(fields, WholeFields) and fields.is_growing
    empty = [c for c in fields.of(Kind.EMPTY) if is_growing or any(fields.sample[c])]
    numbers = sorted(fields.of(Kind.NUMBER) + ([] if has_key else empty))
    unlikely = fields.called(names.REMARK_NAME) + fields.called("")
    # "NO" may be nitric oxide, so the name of a row's number is not enough.
    counts = [column for column in fields.called(names.INDEX_NAME) if fields.is_ordered(column)]
    counts += fields.called(re.compile("|".join(names.DATE_PARTS)))
    unlikely += [column for column in counts if fields.is_whole(column)]
    unlikely += fields.called("id") + fields.called(names.TIME_NAME)
    numbers = sorted(set(numbers).difference(unlikely))
    named = [column for column in fields.called(names.VALUE_NAME) if column in numbers]
    return (named if has_key else []) or numbers or fields.called(names.VALUE_NAME)


def _bookkeeping(
    fields: Fields, numeric: list[int], time: Sequence[int], has_key: bool
) -> list[int]:
    """Those of the columns `numeric` that are row numbers or ids, and so no series."""
    if not isinstance(fields, WholeFields):
        # An excerpt cannot show that a column only ever counts, so the name decides.
        return [
            c
            for c in numeric
            if names.last_words(fields.names[c]) & names.BOOKKEEPING
            or is_numbered_source(fields, c)
        ]
    named_like_ids = [column for column in fields.called(names.CODE_NAME) if column in numeric]
    parsed = [c for c in numeric if c in named_like_ids or _may_count(fields.sample[c])]
    [samples] = fields.numbers(parsed, in_sample=True)
    steps = {c: _steps(samples.get(c, np.empty(0)), len(fields.sample[c])) for c in numeric}
    row_ids = [column for column in named_like_ids if _is_monotonic(steps[column])]
    # A column that counts in ones, but is not named like an id, is checked against the whole file,
    # since it may be a real counter that resets later.
    suspects = [c for c in numeric if c not in row_ids and steps[c] in ({1}, {-1})]
    suspects += [column for column in named_like_ids if steps[column] == {0}]
    # Any other constant is suspected only if it comes before the readings, where ids stand with the
    # key and the time. A constant zero is more likely a count than an id.
    readings = [c for c in numeric if steps[c] != {0} and c not in (*row_ids, *suspects)]
    first_reading = readings[0] if has_key and len(readings) > 1 else min(time, default=0)
    suspects += [
        c
        for c in numeric
        if c < first_reading and c not in named_like_ids and steps[c] == {0} and samples[c][0]
    ]
    progressions = {column: (samples[column][0], *steps[column]) for column in suspects}
    found = sorted(row_ids + _following_progressions(fields, progressions))
    # A table that holds nothing else must have been meant as readings.
    return found if len(found) < len(numeric) else row_ids if len(row_ids) < len(numeric) else []


def _may_count(cells: Sequence[str]) -> bool:
    """False if the first cells neither stay the same nor count in ones, which saves parsing all."""
    with suppress(ValueError):
        first, second, third = map(float, cells[:3])
        # These are false for NaN, which rules nothing out.
        return not (first % 1 > 0 or abs(second - first) > 1 or abs(first + third - 2 * second) > 0)
    return True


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
    fields: WholeFields, progressions: dict[int, tuple[float, ...]]
) -> list[int]:
    """The columns that equal start + step * row throughout the file, but perhaps for its last row.

    `progressions` gives each column's start and step.
    """
    rows, first_misses = dict.fromkeys(progressions, 0), dict[int, int]()
    for numbers in fields.numbers(list(progressions), in_sample=False) if progressions else ():
        for column, (start, step) in progressions.items():
            indices = rows[column] + np.arange(len(numbers[column]))
            for miss in indices[numbers[column] != start + step * indices][:1]:
                first_misses.setdefault(column, miss)
            rows[column] += len(indices)
        if all(first_misses.get(column, count) < count - 1 for column, count in rows.items()):
            break
    return [
        column for column, count in rows.items() if first_misses.get(column, count) >= count - 1
    ]
