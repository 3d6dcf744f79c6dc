"""Learning one record's layout by experiments on its format's general reader.

The document is read again with probes in place of its cells' values. A cell may vary if its probe
comes out as a value, a time or a piece of a name, or if the reader never touches it. Every other
cell becomes part of the layout's fixed bytes.
"""

import json
import math
import re
from datetime import datetime
from typing import Any

import numpy as np

from floc_stream.engine.context.words import LEAST_WORD
from floc_stream.engine.series import Series
from floc_stream.errors import InputError
from floc_stream.formats.layouts import probes, steps
from floc_stream.formats.layouts.probes import Probe, Spy, Touched
from floc_stream.formats.layouts.steps import (
    KAFKA_KEY,
    NONE,
    Dialect,
    Layout,
    Output,
    Sample,
    Step,
    UnusualError,
)
from floc_stream.formats.rows import Reading
from floc_stream.formats.times import to_microseconds

_MOST_READS, _MOST_OUTPUTS = 400, 4096
# The Kafka keys of the first and the second probe, which no real name is likely to contain.
_KEYS = b"\0Zq-key\xff", b'\0Zq, the "other" key'
# Cells of these kinds only delimit others, and have no value in the document.
_STRUCTURE = (steps.ZIGZAG_SIZE, steps.VARINT_SIZE, steps.CLOSE)
# The nanoseconds in each unit of an epoch time: s, ms, us and ns.
_UNITS_NS = (10**9, 10**6, 10**3, 1)
# Epoch seconds from 1973 to 2099. The general reader infers a time's unit from its magnitude, and
# within this range it always infers the same one.
_EARLIEST, _LATEST = 10**8, 4_102_444_799

_Roles = tuple[dict[int, Step], list[Output]]
"""The step of each cell that may vary, and the outputs."""


class Learner:
    """Works out the layout of one sample. Cells are known by their index in `sample.cells`.

    A leaf is a cell's value in the parsed document. `reads` counts the calls to the general reader.
    """

    def __init__(self, dialect: Dialect, sample: Sample) -> None:
        self.reads = 0
        self._dialect, self._sample, self._cells = dialect, sample, sample.cells
        self._leaves = {
            index: probes.leaf_at(sample.document, cell.path)
            for index, cell in enumerate(sample.cells)
            if cell.encoding not in _STRUCTURE and not cell.is_unused
        }

    def layout(self) -> Layout:
        """Raises InputError for a bad record, and UnusualError for one that no layout suits."""
        self._expected = self._dialect.read(_KEYS[0], self._sample.document)
        roles = self._try_varying([]) if len(self._expected) <= _MOST_OUTPUTS else None
        if roles is not None:
            _, roles = self._bisect([], roles, list(self._leaves))
        # A layout with a value or a time among its fixed bytes would seldom fit another record.
        if roles is None or any(map(_is_fixed, roles[1], self._expected)):
            raise UnusualError
        series = [each.key for each in self._expected if isinstance(each.key, Series)]
        return Layout(self._with_literals(roles[0]), roles[1], series)

    def _bisect(
        self, varying: list[int], roles: _Roles, candidates: list[int]
    ) -> tuple[list[int], _Roles]:
        """Adds to `varying` as many `candidates` as may vary, halving each group that fails."""
        if wider := self._try_varying(varying + candidates):
            return varying + candidates, wider
        if len(candidates) > 1:
            for half in (candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]):
                varying, roles = self._bisect(varying, roles, half)
        return varying, roles

    def _try_varying(self, varying: list[int]) -> _Roles | None:
        """The steps of these cells and the outputs; None unless all of the cells may vary.

        The outputs are inferred from one reading with probes. They must then reproduce the sample's
        own readings, and those of a second set of probes. For names, the larger set of allowed
        bytes is tried first.
        """
        first = {n: self._lookalike(n, False) or Probe(Spy(self._leaves[n])) for n in varying}
        readings = self._read(_KEYS[0], first)
        if readings is None or len(readings) != len(self._expected):
            return None
        outputs = self._outputs(readings, first)
        originals = {n: Probe(self._leaves[n], self._sample_number(n)) for n in varying}
        if not _reproduces(outputs, originals, _KEYS[0], self._expected):
            return None
        for byte_set in range(len(steps.NAME_BYTES)):
            chosen = self._steps(varying, outputs, byte_set)
            if chosen is not None and self._passes_second_probe(chosen, outputs, byte_set):
                return chosen, [self._with_kinds(output, chosen) for output in outputs]
            if chosen is not None and all(step.kind != steps.NAME for step in chosen.values()):
                break
        return None

    def _passes_second_probe(
        self, chosen: dict[int, Step], outputs: list[Output], byte_set: int
    ) -> bool:
        """True if the outputs also predict the readings for another key and harder probes.

        Values get another sign or type, and times another date. Names get punctuation, and then
        each of the dialect's special names. Each cell that seemed unused gets a Spy.
        """
        values = {output.value_cell for output in outputs}
        used = values | {n for each in outputs for n in (each.time_cell, *each.name)}
        names = [n for n, step in chosen.items() if step.kind == steps.NAME]
        second = {n: self._lookalike(n, True) or Probe(None) for n in chosen}
        second |= {n: Probe(Spy(self._leaves[n])) for n in chosen if n not in used}
        second |= {
            n: probes.for_value(self._cells[n], self._leaves[n], n) for n in chosen if n in values
        }
        trials = [{n: probes.for_name(n, byte_set) for n in names}]
        trials += [
            dict.fromkeys(names, Probe(special)) for special in self._dialect.special_names if names
        ]
        return all(
            _reproduces(outputs, second | each, _KEYS[1], self._read(_KEYS[1], second | each))
            for each in trials
        )

    def _read(self, key: bytes, cell_probes: dict[int, Probe]) -> list[Reading] | None:
        """Runs the general reader with these probes in the document, which is then restored.

        Returns None if the reader rejects the document or touches a Spy.
        """
        self.reads += 1
        if self.reads > _MOST_READS:
            raise UnusualError
        document, replaced = self._sample.document, []
        try:
            for index, probe in cell_probes.items():
                probes.put_leaf(document, self._cells[index].path, probe.leaf)
                replaced.append(index)
            return self._dialect.read(key, document)
        except (Touched, InputError):
            return None
        except TypeError:  # What a spy causes in arithmetic, or in a function written in C.
            if any(type(probe.leaf) is Spy for probe in cell_probes.values()):
                return None
            raise
        finally:
            for index in replaced:
                probes.put_leaf(document, self._cells[index].path, self._leaves[index])

    def _lookalike(self, index: int, is_second: bool) -> Probe | None:
        return probes.lookalike(self._cells[index], self._leaves[index], index, is_second)

    def _sample_number(self, index: int) -> int | float | None:
        """The number that the sample has in this cell, with an RFC 3339 time in microseconds."""
        leaf = self._leaves[index]
        if probes.is_date_time(leaf):
            return to_microseconds(leaf)
        if probes.is_number(leaf):
            return leaf if not isinstance(leaf, str) else json.loads(leaf)
        return self._cells[index].integer

    def _outputs(self, readings: list[Reading], cell_probes: dict[int, Probe]) -> list[Output]:
        """Traces each reading's name, value and time back to the probes that they came from.

        Whatever matches no probe is taken for a constant. `_with_kinds` fills in the kinds later.
        """
        numbers = {n: probe.number for n, probe in cell_probes.items() if probe.number is not None}
        values = {float(number): n for n, number in numbers.items()}
        times = {
            _time(number, unit): (n, unit) for n, number in numbers.items() for unit in _UNITS_NS
        }
        texts = {_text(p): n for n, p in cell_probes.items() if type(p.leaf) in (str, int)}
        texts[_KEYS[0]] = KAFKA_KEY
        pattern = re.compile(b"(%b)" % b"|".join(map(re.escape, texts)))
        outputs = []
        for key, time, value in readings:
            name = tuple(texts.get(piece, piece) for piece in pattern.split(key) if piece)
            time_cell, unit = (NONE, 0) if time is None else times.get(time, (NONE, time))
            outputs.append(
                Output(name, values.get(value, NONE), NONE, value, time_cell, NONE, unit)
            )
        return outputs

    def _steps(
        self, varying: list[int], outputs: list[Output], byte_set: int
    ) -> dict[int, Step] | None:
        """Chooses each varying cell's step by its role: a name, a time, a value or unused.

        Returns None if a cell has two roles, or one that compiled code cannot handle.
        """
        values = {output.value_cell for output in outputs}
        units = {output.time_cell: output.unit_ns for output in outputs}
        names = {piece for output in outputs for piece in output.name}
        chosen = {}
        for index in varying:
            cell, leaf = self._cells[index], self._leaves[index]
            wide = Step(cell.encoding, index, cell.size_cell, *cell.bounds)
            step: Step | None = wide
            if (index in values) + (index in units) + (index in names) > 1:
                return None
            if index in units:
                step = _time_step(
                    wide, leaf, self._sample_number(index), units[index], self._dialect.is_utc
                )
            elif index in names:
                step = _name_step(wide, leaf, self._sample.data[cell.start : cell.end], byte_set)
            elif index in values and isinstance(leaf, str):
                step = wide._replace(kind=steps.DECIMAL)
            if step is None:
                return None
            chosen[index] = step
        return chosen

    @staticmethod
    def _with_kinds(output: Output, chosen: dict[int, Step]) -> Output:
        value, time = (
            chosen[n].kind if n in chosen else steps.CONSTANT
            for n in (output.value_cell, output.time_cell)
        )
        return output._replace(value_kind=value, time_kind=time)

    def _with_literals(self, chosen: dict[int, Step]) -> list[Step | bytes]:
        """All of the layout's steps in order, with the sample's fixed bytes between them.

        Size cells and cells that the format declares unused always get a step.
        """
        sequence: list[Step | bytes] = []
        data, position = self._sample.data, 0
        for index, cell in enumerate(self._cells):
            if index in chosen or index not in self._leaves:
                step = chosen.get(index, Step(cell.encoding, index, cell.size_cell, *cell.bounds))
                sequence += [data[position : cell.start], step]
                position = cell.end
        return [*sequence, data[position:]]


def _time_step(
    step: Step, leaf: Any, sample_time: float | None, unit_ns: int, is_utc: bool
) -> Step | None:
    """Narrows a step to the times that compiled code reads just as the general reader does.

    Returns None if the sample's own time is not one of them.
    """
    if probes.is_date_time(leaf):
        return step._replace(kind=steps.DATE_TIME, low=is_utc, high=0)
    per_second = 10**9 // unit_ns
    is_guessed = per_second > 1 and not isinstance(leaf, datetime)
    low, high = (_EARLIEST * per_second if is_guessed else 1), _LATEST * per_second
    if sample_time is None or not low <= sample_time <= high or step.kind == steps.FLOAT32:
        return None
    if probes.is_fractional(leaf) and per_second > 1000:
        return None
    if step.kind == steps.FLOAT64:  # Positive floats sort as their bits do.
        low, high = np.array([low, high], np.float64).view(np.int64).tolist()
    elif isinstance(leaf, str) or step.kind == steps.DECIMAL:
        step = step._replace(kind=steps.FRACTION if probes.is_fractional(leaf) else steps.DIGITS)
    return step._replace(low=max(low, step.low), high=min(high, step.high))


def _name_step(step: Step, leaf: Any, written: bytes, byte_set: int) -> Step | None:
    """Narrows a step to what can be copied into a name: plain text, or an integer from 0 up.

    Returns None if the sample's own cell is neither.
    """
    if isinstance(leaf, str):
        is_plain = steps.NAME_BYTES[byte_set, np.frombuffer(written, np.uint8)].all()
        fits = is_plain and 0 < len(written) <= steps.LONGEST_NAME
        return step._replace(kind=steps.NAME, low=byte_set, high=0) if fits else None
    kind = steps.DIGITS if step.kind == steps.DECIMAL else step.kind
    return step._replace(kind=kind, low=0) if leaf >= 0 else None


def _reproduces(
    outputs: list[Output], cells: dict[int, Probe], key: bytes, readings: list[Reading] | None
) -> bool:
    """True if the outputs, applied to these cells and this key, give exactly `readings`."""
    if readings is None or len(readings) != len(outputs):
        return False
    for output, reading in zip(outputs, readings, strict=True):
        pieces = (
            p if isinstance(p, bytes) else key if p == KAFKA_KEY else _text(cells[p])
            for p in output.name
        )
        value = output.constant if output.value_cell == NONE else cells[output.value_cell].number
        time = output.unit_ns or None  # With no cell, it holds a time that is fixed.
        if output.time_cell != NONE:
            time = _time(cells[output.time_cell].number or 0, output.unit_ns)
        is_missing = value is not None and value != value and math.isnan(reading.value)
        if (b"".join(pieces), time) != reading[:2] or not (
            is_missing or float(value or 0) == reading.value
        ):
            return False
    return True


def _is_fixed(output: Output, reading: Reading) -> bool:
    """True if the reading has a value or a time that comes from no varying cell."""
    # Protobuf leaves out a zero. Booleans and words are few, so each can have its own layout.
    is_state = reading.value in (0, 1) or reading.value >= LEAST_WORD
    has_value = math.isfinite(reading.value) and not is_state
    return (output.value_cell == NONE and has_value) or (
        output.time_cell == NONE and reading.time is not None
    )


def _time(number: float, unit_ns: int) -> int:
    """Converts an epoch time to microseconds, rounding as `walk` does."""
    return (
        number * unit_ns // 1000 if isinstance(number, int) else round(number * (unit_ns // 1000))
    )


def _text(probe: Probe) -> bytes:
    return str(probe.leaf).encode(errors="backslashreplace")
