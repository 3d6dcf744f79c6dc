"""Reading records by the tree of layouts, in compiled code."""

from typing import NamedTuple, cast

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.engine.observations import Observations
from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.matching import take_step
from floc_stream.formats.layouts.tree import Tree
from floc_stream.formats.scanning import FAILED, LONGEST_NUMBER, fill_deferred, read_number
from floc_stream.formats.spans import SEED, Spans, intern
from floc_stream.formats.times import NO_TIME

# The rows of `results`. The first four have a column for each observation, and the last two for
# each distinct name. _FRACTION_UNIT is the microseconds in a unit of a fractional time, or else 0.
_ROW, _SERIES, _TIME, _FRACTION_UNIT, _NAME_START, _NAME_LENGTH = range(6)
_MOST_OBSERVATIONS = 1 << 18
_USUAL_NAME_BYTES = 64  # A first guess. The buffer of names grows if that is too little.
_MOST_DIGITS = 19
_ZERO = ord("0")


class Batch(NamedTuple):
    """A batch of records, as the columns that layouts need."""

    values: Spans
    keys: Spans
    """The series that each record's own key names."""
    times: np.ndarray
    """Each record's own time, or NO_TIME."""
    offsets: np.ndarray


def read_by_layouts(
    tree: Tree, batch: Batch, rows: np.ndarray
) -> tuple[list[Observations], np.ndarray]:
    """Returns the observations of those `rows` that fit a layout, and the other rows.

    The observations come in several parts if they outgrow the kernel's buffers.
    """
    parts, fits, done = [], np.zeros(len(rows), np.bool_), 0
    capacity = min(len(rows) * tree.most_outputs, _MOST_OBSERVATIONS) + tree.most_outputs
    name_capacity = _USUAL_NAME_BYTES * capacity
    matches, stack = (
        np.zeros(tree.most_cells, steps.MATCH),
        np.empty((tree.most_steps, 2), np.int64),
    )
    values, keys = batch.values, batch.keys
    while done < len(rows):
        results, numbers = np.empty((6, capacity), np.int64), np.empty((2, capacity))
        deferred = np.empty((2, (LONGEST_NUMBER + 1) * capacity), np.uint8)
        names, hash_table = (
            np.empty(name_capacity, np.uint8),
            np.zeros(2 << capacity.bit_length(), np.int32),
        )
        done, count, name_count, name_bytes, value_bytes, time_bytes = _walk(
            values.data, values.starts, values.lengths, keys.data, keys.starts, keys.lengths,
            batch.times, rows, done, *tree.tables, matches, stack, SEED,
            fits, results, numbers, deferred, names, hash_table,
        )  # fmt: skip
        times, units = results[_TIME, :count], results[_FRACTION_UNIT, :count]
        if units.any():
            fractions = fill_deferred(numbers[1, :count], deferred[1], time_bytes)
            times = np.where(units > 0, np.rint(fractions * units).astype(np.int64), times)
        spans = Spans(
            names[:name_bytes].tobytes(),
            results[_NAME_START, :name_count],
            results[_NAME_LENGTH, :name_count],
        )
        floats = fill_deferred(numbers[0, :count], deferred[0], value_bytes)
        offsets = batch.offsets.take(results[_ROW, :count])
        found = cast(list[bytes], spans[:])
        if tree.series:
            found = list(map(tree.series.get, found, found))
        parts.append(Observations(found, results[_SERIES, :count], times, floats, offsets))
        # If there was space for more observations, any early stop was for lack of space for names.
        name_capacity *= 1 if count + tree.most_outputs > capacity else 4
    return parts, rows[~fits]


@kernel
def _walk(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    key_data: np.ndarray,
    key_starts: np.ndarray,
    key_lengths: np.ndarray,
    record_times: np.ndarray,
    rows: np.ndarray,
    first: int,
    nodes: np.ndarray,
    literals: np.ndarray,
    outputs: np.ndarray,
    pieces: np.ndarray,
    hits: np.ndarray,
    matches: np.ndarray,
    stack: np.ndarray,
    seed: np.uint64,
    fits: np.ndarray,
    results: np.ndarray,
    numbers: np.ndarray,
    deferred: np.ndarray,
    names: np.ndarray,
    hash_table: np.ndarray,
) -> tuple[int, int, int, int, int, int]:
    """Reads `rows`, from index `first` on, until they end or a buffer is full.

    `nodes` to `hits` are the tree's tables, and `matches`, `stack` and `hash_table` are scratch
    space. It fills `fits`, `results`, `names`, `numbers` and `deferred`. The last two have one row
    for values and one for fractional times; see `read_number` for what is deferred.

    Returns the index in `rows` at which to go on, the counts of observations and of distinct names,
    and the bytes used in `names` and in each row of `deferred`.
    """
    count = name_count = name_bytes = value_bytes = time_bytes = 0
    for done in range(first, len(rows)):
        row = rows[done]
        record = data[starts[row] : starts[row] + max(lengths[row], 0)]
        key = key_data[key_starts[row] : key_starts[row] + key_lengths[row]]
        end = _find_layout(record, nodes, literals, matches, stack)
        if end == steps.NONE:
            continue
        layout_outputs = outputs[nodes[end].low : nodes[end].high]
        needed, has_times = 0, True
        for output in layout_outputs:
            has_times &= output.time_cell != steps.NONE or record_times[row] != NO_TIME
            needed += _longest_name(
                pieces[output.first_piece : output.end_piece], len(key), matches
            )
        if count + len(layout_outputs) > results.shape[1] or name_bytes + needed > len(names):
            return done, count, name_count, name_bytes, value_bytes, time_bytes
        # A record that needs Kafka's time and has none is left to the general reader.
        fits[done] = has_times
        hits[end] += 1
        for output in layout_outputs[: len(layout_outputs) * has_times]:
            name_end = name_bytes
            for piece in pieces[output.first_piece : output.end_piece]:
                name_end = _append_piece(piece, record, key, literals, matches, names, name_end)
            series = intern(
                names, name_bytes, name_end - name_bytes, seed, hash_table,
                results[_NAME_START], results[_NAME_LENGTH], name_count,
            )  # fmt: skip
            if series == name_count:
                name_count, name_bytes = name_count + 1, name_end
            results[_ROW, count], results[_SERIES, count] = row, series
            numbers[0, count], value_bytes = _cell_number(
                record,
                output.value_cell,
                output.value_kind,
                output.constant,
                matches,
                deferred[0],
                value_bytes,
            )
            results[_TIME, count], results[_FRACTION_UNIT, count], numbers[1, count] = (
                record_times[row],
                0,
                0.0,
            )
            if output.time_kind == steps.FRACTION or output.time_kind == steps.FLOAT64:
                results[_FRACTION_UNIT, count] = output.unit_ns // 1000
                numbers[1, count], time_bytes = _cell_number(
                    record,
                    output.time_cell,
                    output.time_kind,
                    0.0,
                    matches,
                    deferred[1],
                    time_bytes,
                )
            elif output.time_cell != steps.NONE:
                epoch = matches[output.time_cell].integer
                results[_TIME, count] = epoch * output.unit_ns // 1000
            count += 1
    return len(rows), count, name_count, name_bytes, value_bytes, time_bytes


@inlined
def _find_layout(
    record: np.ndarray,
    nodes: np.ndarray,
    literals: np.ndarray,
    matches: np.ndarray,
    stack: np.ndarray,
) -> int:
    """Searches the tree depth first, and returns the END node of a layout that fits, or NONE.

    `stack` holds the siblings that are still to be tried, each with its position in the record.
    """
    node, position, depth = nodes[0].next, 0, 0
    while node != steps.NONE:
        step = nodes[node]
        after = take_step(record, position, step, literals, matches)
        if after != FAILED:
            if step.kind == steps.END:
                return node
            if step.sibling != steps.NONE:
                stack[depth, 0], stack[depth, 1], depth = step.sibling, position, depth + 1
            node, position = step.next, after
        elif step.sibling != steps.NONE or depth == 0:
            node = step.sibling
        else:
            depth -= 1
            node, position = stack[depth, 0], stack[depth, 1]
    return steps.NONE


@inlined
def _longest_name(pieces: np.ndarray, key_size: int, matches: np.ndarray) -> int:
    """An upper bound on the bytes of the name that these pieces make."""
    size = 0
    for piece in pieces:
        if piece.cell < 0:
            size += key_size if piece.cell == steps.KAFKA_KEY else piece.high - piece.low
        else:
            cell = matches[piece.cell]
            size += _MOST_DIGITS if cell.start == steps.NONE else cell.end - cell.start
    return size


@inlined
def _append_piece(
    piece: Row,
    record: np.ndarray,
    key: np.ndarray,
    literals: np.ndarray,
    matches: np.ndarray,
    names: np.ndarray,
    position: int,
) -> int:
    """Writes one piece of a name into `names` at `position`, and returns where it ends."""
    if piece.cell == steps.NONE:
        return _copy(literals[piece.low : piece.high], names, position)
    if piece.cell == steps.KAFKA_KEY:
        return _copy(key, names, position)
    cell = matches[piece.cell]
    if cell.start != steps.NONE:
        return _copy(record[cell.start : cell.end], names, position)
    end, rest = position + 1, cell.integer
    while rest >= 10:
        end, rest = end + 1, rest // 10
    rest = cell.integer
    for digit in range(end - 1, position - 1, -1):
        names[digit], rest = _ZERO + rest % 10, rest // 10
    return end


@inlined
def _copy(data: np.ndarray, into: np.ndarray, position: int) -> int:
    for index in range(len(data)):
        into[np.uint64(position + index)] = data[index]
    return position + len(data)


@inlined
def _cell_number(
    record: np.ndarray,
    cell: int,
    kind: int,
    constant: float,
    matches: np.ndarray,
    deferred: np.ndarray,
    size: int,
) -> tuple[float, int]:
    """The cell's number or else `constant`, and the bytes that are then used in `deferred`."""
    number = constant
    if kind < steps.ZIGZAG:
        return read_number(record, matches[cell].start, matches[cell].end, deferred, size)
    if kind == steps.FLOAT32:
        number = np.float64(np.uint32(matches[cell].integer).view(np.float32))
    elif kind == steps.FLOAT64:
        number = np.int64(matches[cell].integer).view(np.float64)
    elif kind != steps.CONSTANT:
        number = float(matches[cell].integer)
    # An infinity means a missing value, as NaN does. It must not be passed on, because
    # `read_number` returns one for a deferred number.
    return number if np.isfinite(number) else np.nan, size
