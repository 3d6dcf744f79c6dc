"""The table of known faults that `scan --truth` names.

It is opened, split and dated by the same parts as a table of readings. Only its columns differ.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from floc_stream.cli.input.scan_settings import TRUTH_SETTINGS
from floc_stream.errors import InputError
from floc_stream.files.documents.json_text import JsonText, is_json
from floc_stream.files.members import Members, naming_errors
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass, Source
from floc_stream.files.tables.cells import Table, cell_kind, column_kind
from floc_stream.files.tables.delimited import Body
from floc_stream.files.tables.reader import plain_name
from floc_stream.files.tables.time_choice import choose_time
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.inference.field_names import ZONE_NAME, words
from floc_stream.formats.inference.fields import Fields, Kind, listed
from floc_stream.formats.times import NO_TIME
from floc_stream.formats.values import quoted
from floc_stream.incidents.truth import Fault

MOST_FAULTS = 10_000

_Row = tuple[str, dict[str, Any]]
"""Where a row is, such as "line 3", and its cells by their columns' names."""
_STILL_OPEN = {"open", "ongoing", "now"}
_CLOCK = re.compile(r"\d[:T]\d| \d\d?\.\d\d(\.\d\d)?$|\d ?[AP]M", re.IGNORECASE)


def read_faults(path: Path, fields: FileSettings, remarks: Remarks) -> list[Fault]:
    """The faults, in the order of their starts. Guesses and skipped rows go to `remarks`."""
    settings = FileSettings.parse(fields.model_dump(include=TRUTH_SETTINGS, exclude_unset=True))
    faults, refusals = list[Fault](), list[InputError]()
    with ExitStack() as stack:
        members = list(Members(settings, lambda *_: None, remarks, stack).of(path))
        for member in members:
            try:
                with naming_errors(member.name), member.open() as source:
                    header, rows = _table(source, settings, remarks, MOST_FAULTS + 1 - len(faults))
                    if len(faults) + len(rows) > MOST_FAULTS:
                        raise InputError(f"it lists more than {MOST_FAULTS:,} faults")
                    faults += _faults(header, rows, settings, remarks)
            except InputError as error:
                if not member.is_optional:
                    raise
                refusals.append(error)
    if len(refusals) == len(members):
        raise refusals[0]
    remarks.notes += [f"passed over {error}" for error in refusals]
    return sorted(faults, key=lambda fault: (fault.start, fault.end))


def _table(
    source: Source, settings: FileSettings, remarks: Remarks, most: int
) -> tuple[list[str], list[_Row]]:
    """The columns' names, and at most so many rows."""
    if source.start.startswith(b"PAR1"):
        with source.seekable() as file:
            parquet = pyarrow.parquet.ParquetFile(file)
            cells = chain.from_iterable(each.to_pylist() for each in parquet.iter_batches(most))
            rows = [(f"row {n}", row) for n, row in enumerate(islice(cells, most), 1)]
            return parquet.schema_arrow.names, rows
    text = TextFile(source, None, remarks)
    if is_json(lines := text.first_lines(50)):
        documents = JsonText(text, lines, settings).documents(Pass.LAST)
        rows = list(islice(chain.from_iterable(documents), most))
        for place, row in rows:
            if not isinstance(row, dict):
                problem = row if isinstance(row, InputError) else "it is no JSON object"
                raise InputError(f"{place}: {problem}")
        return list(dict.fromkeys(name for _, row in rows for name in row)), rows
    body = Body(text)
    return body.structure.header, list(islice(_delimited_rows(body), most))


def _delimited_rows(body: Body) -> Iterator[_Row]:
    header, separator = body.structure.header, body.structure.separator
    for data, first_line in body.first_table(Pass.LAST):
        reader = csv.reader(io.StringIO(data.decode()), delimiter=separator, skipinitialspace=True)
        place = f"line {first_line}"
        try:
            for cells in reader:
                # A last cell, such as a note, may hold the separator without quotes.
                last = len(header) - 1
                cells[last:] = [f"{separator} ".join(filter(str.strip, cells[last:]))]
                if any(map(str.strip, cells)):
                    yield place, dict(zip(header, cells, strict=False))
                place = f"line {first_line + reader.line_num}"
        except csv.Error as error:
            raise InputError(f"{place}: {error}") from None


def _faults(
    header: list[str], rows: list[_Row], settings: FileSettings, remarks: Remarks
) -> Iterator[Fault]:
    names = {role: _columns(header, role) for role in ("start", "end", "match", "note")}
    for role in ("start", "end"):
        if not names[role]:
            raise InputError(
                f"there is no column {quoted(role)} among {listed(header)}; a table of faults has"
                " start and end, and may have match and note"
            )
    others = [name for name in header if name not in ("", *chain(*names.values()), *_zones(header))]
    if others and not names["match"]:
        remarks.notes.append(
            f"did not use {listed(others)}; only a column called match names a fault's series"
        )
    starts, ends = (
        _times(names[role] + _zones(header), names[other][0], rows, settings, remarks)
        for role, other in (("start", "end"), ("end", "start"))
    )
    for (place, row), start, end in zip(rows, starts, ends, strict=True):
        first, last = (_joined(row, names[role]) for role in ("start", "end"))
        if start is None and end is None and not re.search(r"\d\D\d", first + last):
            remarks.rows.add(1, f"{place}: it has no start and no end")  # A footer, or a comment.
            continue
        if start is None:
            raise InputError(f"{place}: the start {quoted(first)} is no time")
        if cell_kind(last) is Kind.EMPTY or last.lower() in _STILL_OPEN:
            end = math.inf
            remarks.notes.append(f"the fault at {place} has no end, so it counts as still open")
        elif end is None:
            raise InputError(f"{place}: the end {quoted(last)} is no time")
        elif cell_kind(last) is Kind.DATE and not _CLOCK.search(last):
            end += 86400  # That day is included.
        if end < start:
            raise InputError(f"{place}: the end {quoted(last)} is before the start {quoted(first)}")
        match = row.get(names["match"][0]) if names["match"] else None
        patterns = (plain_name(_text(each)) for each in (match if type(match) is list else [match]))
        yield Fault(start, end, tuple(filter(None, patterns)), _joined(row, names["note"]))


def _columns(header: list[str], role: str) -> list[str]:
    """The column of this name, or else those that begin with it, such as "Start date"."""
    exact = [name for name in header if words(name) == role]
    if len(exact) > 1:
        raise InputError(f"several columns are named {quoted(role)}")
    pattern = rf"{role}(s|es|ed|time|date)?( .*)?"
    return exact or [name for name in header if re.fullmatch(pattern, words(name))]


def _zones(header: list[str]) -> list[str]:
    return [name for name in header if re.fullmatch(ZONE_NAME, words(name))]


def _times(
    names: list[str], other: str, rows: list[_Row], settings: FileSettings, remarks: Remarks
) -> list[float | None]:
    """Each row's time in these columns. The `other` column helps to tell days from months."""
    if not rows:
        return []
    cells = [[_text(row.get(name)) for _, row in rows] for name in names]
    if not any(cells[0]):
        return [None] * len(rows)
    table = {column: pa.array(each, pa.string()) for column, each in enumerate(cells)}

    def whole_file(indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        yield table
        yield table | {0: pa.array([_text(row.get(other)) for _, row in rows], pa.string())}

    fields = _TimeFields(names, cells, list(map(column_kind, cells)))
    times = choose_time(fields, fields.take([0]), settings, whole_file, remarks.notes)
    return [None if time == NO_TIME else time / 1e6 for time in times(table).tolist()]


class _TimeFields(Fields):
    """Columns that hold only a time, so that no role is left to guess."""

    def take_time(self, given: Sequence[int], notes: list[str]) -> tuple[int, ...]:
        return self.take(given)

    def codes(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        return iter(())

    def doubt(self, problem: str, flag: str, among: Sequence[int] = ()) -> None:
        raise self.ask(problem, flag, among)

    def ask(self, problem: str, flag: str, among: Sequence[int] = ()) -> InputError:
        return InputError(f"{problem} among {listed(self.names)}")  # No flag chooses these.


def _joined(row: dict[str, Any], names: Iterable[str]) -> str:
    return " ".join(_text(row.get(name)) for name in names).strip()


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()
