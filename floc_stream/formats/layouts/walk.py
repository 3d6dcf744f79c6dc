"""Reading records by the tree of layouts, in compiled code."""

from typing import NamedTuple, cast

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.engine.observations import Observations
from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.matching import take_step
from floc_stream.formats.layouts.tree import Tree
from floc_stream.formats.scanning import FAILED, LONGEST_NUMBER, read_number, settle_numbers
from floc_stream.formats.spans import SEED, Spans, hash_of, same_bytes
from floc_stream.formats.times import NO_TIME

# The rows of the table of results: the first four by observation, and the others by name.
_ROW, _SERIES, _TIME, _FRACTION_UNIT, _NAME_START, _NAME_LENGTH = range(6)
_MOST_OBSERVATIONS = 1 << 18
_NAME_ROOM = 64  # Bytes that a name is first thought to need.
_MOST_DIGITS = 19
_ZERO = ord("0")


class Batch(NamedTuple):
    values: Spans
    keys: Spans
    """The series that each record's own key names."""
    times: np.ndarray
    """Each record's own time, or NO_TIME."""
    offsets: np.ndarray


def read_by_layouts(
    tree: Tree, batch: Batch, rows: np.ndarray
) -> tuple[list[Observations], np.ndarray]:
    """The observations of those `rows` that fit a layout, and the other rows."""
    parts, fits, done = [], np.zeros(len(rows), np.bool_), 0
    room = min(len(rows) * tree.most_outputs, _MOST_OBSERVATIONS) + tree.most_outputs
    name_room = _NAME_ROOM * room
    found, ways = np.zeros(tree.most_cells, steps.FOUND), np.empty((tree.most_steps, 2), np.int64)
    values, keys = batch.values, batch.keys
    while done < len(rows):
        table, numbers = np.empty((6, room), np.int64), np.empty((2, room))
        texts = np.empty((2, (LONGEST_NUMBER + 1) * room), np.uint8)
        names, index = np.empty(name_room, np.uint8), np.zeros(2 << room.bit_length(), np.int32)
        done, count, named, name_bytes, value_bytes, time_bytes = _walk(
            values.data, values.starts, values.lengths, keys.data, keys.starts, keys.lengths,
            batch.times, rows, done, *tree.tables, found, ways, SEED,
            fits, table, numbers, texts, names, index,
        )  # fmt: skip
        times, units = table[_TIME, :count], table[_FRACTION_UNIT, :count]
        if units.any():
            fractions = settle_numbers(numbers[1, :count], texts[1], time_bytes)
            times = np.where(units > 0, np.rint(fractions * units).astype(np.int64), times)
        spans = Spans(
            names[:name_bytes].tobytes(), table[_NAME_START, :named], table[_NAME_LENGTH, :named]
        )
        readings = settle_numbers(numbers[0, :count], texts[0], value_bytes)
        offsets = batch.offsets[table[_ROW, :count]]
        parts.append(
            Observations(
                cast(list[bytes], spans[:]), table[_SERIES, :count], times, readings, offsets
            )
        )
        name_room *= 1 if count + tree.most_outputs > room else 4
    return parts, rows[~fits]


@kernel
def _walk(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    key_data: np.ndarray,
    key_starts: np.ndarray,
    key_lengths: np.ndarray,
    own_times: np.ndarray,
    rows: np.ndarray,
    first: int,
    nodes: np.ndarray,
    literals: np.ndarray,
    outputs: np.ndarray,
    pieces: np.ndarray,
    hits: np.ndarray,
    found: np.ndarray,
    ways: np.ndarray,
    seed: np.uint64,
    fits: np.ndarray,
    table: np.ndarray,
    numbers: np.ndarray,
    texts: np.ndarray,
    names: np.ndarray,
    index: np.ndarray,
) -> tuple[int, int, int, int, int, int]:
    """Returns how many rows it got through before its room ran out, and what it has filled."""
    count = named = name_bytes = value_bytes = time_bytes = 0
    for done in range(first, len(rows)):
        row = rows[done]
        record = data[starts[row] : starts[row] + max(lengths[row], 0)]
        key = key_data[key_starts[row] : key_starts[row] + key_lengths[row]]
        end = _find_layout(record, nodes, literals, found, ways)
        if end == steps.NONE:
            continue
        own = outputs[nodes[end].low : nodes[end].high]
        needed, has_times = 0, True
        for output in own:
            has_times &= output.time_cell != steps.NONE or own_times[row] != NO_TIME
            needed += _longest_name(pieces[output.first_piece : output.end_piece], len(key), found)
        if count + len(own) > table.shape[1] or name_bytes + needed > len(names):
            return done, count, named, name_bytes, value_bytes, time_bytes
        fits[done] = has_times
        hits[end] += 1
        for output in own[: len(own) * has_times]:
            name_end = name_bytes
            for piece in pieces[output.first_piece : output.end_piece]:
                name_end = _spell(piece, record, key, literals, found, names, name_end)
            series = _number_of(names, name_bytes, name_end, seed, index, table, named)
            if series == named:
                named, name_bytes = named + 1, name_end
            table[_ROW, count], table[_SERIES, count] = row, series
            numbers[0, count], value_bytes = _number(
                record,
                output.value_cell,
                output.value_kind,
                output.constant,
                found,
                texts[0],
                value_bytes,
            )
            table[_TIME, count], table[_FRACTION_UNIT, count], numbers[1, count] = (
                own_times[row],
                0,
                0.0,
            )
            if output.time_kind == steps.FRACTION or output.time_kind == steps.FLOAT64:
                table[_FRACTION_UNIT, count] = output.nanoseconds // 1000
                numbers[1, count], time_bytes = _number(
                    record, output.time_cell, output.time_kind, 0.0, found, texts[1], time_bytes
                )
            elif output.time_cell != steps.NONE:
                whole = found[output.time_cell].whole
                table[_TIME, count] = whole * output.nanoseconds // 1000
            count += 1
    return len(rows), count, named, name_bytes, value_bytes, time_bytes


@inlined
def _find_layout(
    record: np.ndarray, nodes: np.ndarray, literals: np.ndarray, found: np.ndarray, ways: np.ndarray
) -> int:
    """The last node of the layout that fits, or NONE. `ways` holds what is left to try."""
    node, place, left = nodes[0].next, 0, 0
    while node != steps.NONE:
        step = nodes[node]
        after = take_step(record, place, step, literals, found)
        if after != FAILED:
            if step.kind == steps.END:
                return node
            if step.other != steps.NONE:
                ways[left, 0], ways[left, 1], left = step.other, place, left + 1
            node, place = step.next, after
        elif step.other != steps.NONE or left == 0:
            node = step.other
        else:
            left -= 1
            node, place = ways[left, 0], ways[left, 1]
    return steps.NONE


@inlined
def _longest_name(pieces: np.ndarray, key_size: int, found: np.ndarray) -> int:
    size = 0
    for piece in pieces:
        if piece.cell < 0:
            size += key_size if piece.cell == steps.KAFKA_KEY else piece.high - piece.low
        else:
            cell = found[piece.cell]
            size += _MOST_DIGITS if cell.start == steps.NONE else cell.end - cell.start
    return size


@inlined
def _spell(
    piece: Row,
    record: np.ndarray,
    key: np.ndarray,
    literals: np.ndarray,
    found: np.ndarray,
    names: np.ndarray,
    place: int,
) -> int:
    if piece.cell == steps.NONE:
        return _copy(literals[piece.low : piece.high], names, place)
    if piece.cell == steps.KAFKA_KEY:
        return _copy(key, names, place)
    cell = found[piece.cell]
    if cell.start != steps.NONE:
        return _copy(record[cell.start : cell.end], names, place)
    end, rest = place + 1, cell.whole
    while rest >= 10:
        end, rest = end + 1, rest // 10
    rest = cell.whole
    for digit in range(end - 1, place - 1, -1):
        names[digit], rest = _ZERO + rest % 10, rest // 10
    return end


@inlined
def _copy(data: np.ndarray, into: np.ndarray, place: int) -> int:
    for step in range(len(data)):
        into[np.uint64(place + step)] = data[step]
    return place + len(data)


@inlined
def _number_of(
    names: np.ndarray,
    start: int,
    end: int,
    seed: np.uint64,
    index: np.ndarray,
    table: np.ndarray,
    named: int,
) -> int:
    """A name's place among those so far. A new one gets `named`."""
    size, mask = end - start, len(index) - 1
    entry = hash_of(names, start, size, seed) & mask
    while index[entry]:
        known = index[entry] - 1
        if table[_NAME_LENGTH, known] == size and same_bytes(
            names, table[_NAME_START, known], names, start, size
        ):
            return known
        entry = (entry + 1) & mask
    index[entry], table[_NAME_START, named], table[_NAME_LENGTH, named] = named + 1, start, size
    return named


@inlined
def _number(
    record: np.ndarray,
    cell: int,
    kind: int,
    constant: float,
    found: np.ndarray,
    text: np.ndarray,
    size: int,
) -> tuple[float, int]:
    number = constant
    if kind < steps.ZIGZAG:
        return read_number(record, found[cell].start, found[cell].end, text, size)
    if kind == steps.FLOAT32:
        number = np.float64(np.uint32(found[cell].whole).view(np.float32))
    elif kind == steps.FLOAT64:
        number = np.int64(found[cell].whole).view(np.float64)
    elif kind != steps.CONSTANT:
        number = float(found[cell].whole)
    # An infinity is a missing value anyway, and `read_number` uses it as a mark.
    return number if np.isfinite(number) else np.nan, size
