"""InfluxDB's annotated CSV: tables one after another, each of which states its own key.

Series are named as in line protocol.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from itertools import chain

from floc_stream.engine.naming import tagged_series, with_field
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import Series
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import observations_of, read_each
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.text_blocks import Block, TextFile
from floc_stream.formats.context import field_test
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import number_or_none, quoted, to_number, to_state

_RESERVED_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_measurement", "_field"}
_RESULT_NAME = re.compile(rb"\n(?:#default,|,)?(?!result,|#)([^,\n]+),")
_TABLE_ID_COLUMNS = ("result", "table")
_Tags = tuple[tuple[str, str], ...]


def is_influx_csv(first_lines: list[str]) -> bool:
    header = next((line for line in first_lines if line.strip()[:1] not in ("", "#")), "")
    names = {name.strip('"') for name in header.strip().split(",")}
    return {"result", "table", "_time"} <= names


@dataclass(frozen=True)
class _Heading:
    """A table's column names, and its annotations #group, #datatype and #default.

    A query may leave out any annotation, which is then empty.
    """

    names: tuple[str, ...] = ()
    grouped: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    defaults: tuple[str, ...] = ()

    @property
    def is_error(self) -> bool:
        """InfluxDB reports an error in the middle of a response as one more table."""
        return self.names[-2:] == ("error", "reference") and len(self.names) <= 3


_Row = tuple[_Heading, dict[str, str]]
"""A row's table, and its cells by their columns' names."""


@dataclass
class _TableSummary:
    """A summary of one table's rows, from which tags are inferred if there are no annotations."""

    first: dict[str, str]
    """The table's first row."""
    varying: set[str] = field(default_factory=set)
    """The columns in which a later row differs from the first."""
    has_repeated_time: bool = False
    """Whether a later row has the first row's time, so that the table holds several series."""
    rows: int = 0


class InfluxCsvFile:
    has_times = True

    def __init__(self, text: TextFile, settings: FileSettings, remarks: Remarks) -> None:
        self._text, self._remarks = text, remarks
        self._chosen_fields = set(settings.value_field) - {"_value"}
        self._worded = settings.context.worded
        self._is_context = field_test(settings.naming, settings.context.fields)
        self._holds_words = field_test(settings.naming, self._worded)
        self._roles = cache(self._find_roles)

    def rows(self) -> Iterator[Observations]:
        shared, has_readings = self._names_in_several_results(), False
        for rows in _tables(self._text.blocks(Pass.LAST, has_quoted_lines=True)):
            readings = read_each(rows, partial(self._readings, shared), self._remarks)
            has_readings |= bool(readings)
            yield observations_of(readings)
        if self._chosen_fields and not has_readings:
            wanted = ", ".join(map(quoted, sorted(self._chosen_fields)))
            raise InputError(f"it has no reading of {wanted}; see --value-field")

    def _readings(self, shared: set[bytes], table_row: _Row) -> list[Reading]:
        heading, row = table_row
        if heading.is_error:
            self._remarks.notes.append(
                f"the answer is incomplete: InfluxDB failed with {row['error'][:300]}"
            )
            return []
        tag_names, value_names = self._roles(heading)
        time, tags = to_microseconds(row.get("_time")), tuple((tag, row[tag]) for tag in tag_names)
        measurement, readings = row.get("_measurement", ""), []
        for column in value_names:
            field = row.get("_field", DEFAULT_VALUE_FIELD) if column == "_value" else column
            name, is_chosen = _series(measurement, tags, field), field in self._chosen_fields
            if self._chosen_fields and not (is_chosen or self._is_context(name)):
                continue
            convert = to_number if column == "_value" else number_or_none
            value = (to_state if self._holds_words(name) else convert)(row[column])
            if value is not None:
                if name in shared:
                    name = _series(measurement, (*tags, ("result", row["result"])), field)
                readings.append(Reading(name, time, value))
        return readings

    def _all_rows(self) -> Iterator[_Row]:
        rows = chain.from_iterable(_tables(self._text.blocks(Pass.SO_FAR, has_quoted_lines=True)))
        return (row for _, row in rows if isinstance(row, tuple) and not row[0].is_error)

    def _names_in_several_results(self) -> set[bytes]:
        """The series names that occur in more than one of the query's results.

        One series' mean and its maximum are an example. These get the result's name as a tag.
        """
        blocks = self._text.blocks(Pass.SO_FAR)
        results = {name for block in blocks for name in _RESULT_NAME.findall(b"\n" + block.data)}
        first_results: dict[bytes, str] = {}
        shared = set()
        for heading, row in self._all_rows() if len(results) > 1 else ():
            with suppress(InputError):  # `rows` counts the error.
                for reading in self._readings(set(), (heading, row)):
                    if first_results.setdefault(reading.key, row["result"]) != row["result"]:
                        shared.add(reading.key)
        return shared

    def _find_roles(self, heading: _Heading) -> tuple[list[str], list[str]]:
        """The names of a table's tag columns, and the names of its value columns."""
        grouped = dict(zip(heading.names, heading.grouped, strict=False))
        types = dict(zip(heading.names, heading.types, strict=False))
        others = [name for name in heading.names if name not in _RESERVED_COLUMNS]
        # Every other text column is a tag, even one that the query took out of the group key.
        if "_value" in others:
            tags = [n for n in others if n != "_value" and types.get(n, "string") == "string"]
        elif grouped:
            tags = [name for name in others if grouped.get(name) == "true"]
        elif types:
            tags = [name for name in others if types.get(name) == "string"]
        else:
            tags = _pivot_tags(others, self._summaries[heading])
        numeric = [name for name in others if types.get(name) not in ("string", "boolean")]
        states = [name for name in others if name in self._worded]
        values = [name for name in numeric if name not in (*tags, *states)]
        return [name for name in tags if name not in states], values + states

    @cached_property
    def _summaries(self) -> dict[_Heading, list[_TableSummary]]:
        by_heading: dict[_Heading, list[_TableSummary]] = defaultdict(list)
        previous: dict[str, str] = {}
        for heading, row in self._all_rows():
            if not by_heading[heading] or any(
                row.get(n) != previous.get(n) for n in _TABLE_ID_COLUMNS
            ):
                by_heading[heading].append(_TableSummary(row))
            table = by_heading[heading][-1]
            table.varying.update(name for name, cell in row.items() if cell != table.first[name])
            table.has_repeated_time |= bool(table.rows) and row.get("_time") == table.first.get(
                "_time"
            )
            table.rows, previous = table.rows + 1, row
        return by_heading


def _pivot_tags(names: list[str], summaries: list[_TableSummary]) -> list[str]:
    """Infers the tag columns of pivoted tables that have no annotations.

    A tag keeps one value within each table. If a table holds several series, every text column is a
    tag.
    """
    is_ungrouped = any(table.has_repeated_time for table in summaries)
    constant = [name for name in names if not any(name in table.varying for table in summaries)]
    texts = [name for name in names if any(_is_text(table.first[name]) for table in summaries)]
    tags = [name for name in texts if is_ungrouped or name in constant]

    def distinct(columns: list[str]) -> int:
        columns = ["result", "_measurement", "_start", *columns]
        return len({tuple(map(table.first.get, columns)) for table in summaries})

    # A tag such as cpu=0 looks like a number. It is a tag if it distinguishes more tables.
    for name in constant if any(table.rows > 1 for table in summaries) else ():
        if name not in tags and distinct([*tags, name]) > distinct(tags):
            tags.append(name)
    return tags


def _is_text(cell: str) -> bool:
    return cell not in ("", "true", "false") and number_or_none(cell) is None


@lru_cache(1 << 16)
def _series(measurement: str, tags: _Tags, field: str) -> Series:
    tagged = tagged_series(measurement, dict(tags))
    name = with_field(tagged, field).lstrip(b",/")
    return Series(name, f"{measurement}/{field}".lstrip("/"), tagged.labels)


def _tables(blocks: Iterable[Block]) -> Iterator[list[tuple[str, _Row | InputError]]]:
    """Yields each block's data rows with their locations. An error stands for an unreadable row."""
    heading, pending_annotations = _Heading(), dict[str, tuple[str, ...]]()
    for block in blocks:
        rows: list[tuple[str, _Row | InputError]] = []
        for line, cells in _lines(block):
            if isinstance(cells, InputError):
                rows.append((line, cells))
            elif cells[0].startswith("#"):
                pending_annotations[cells[0]] = cells
            elif ("result" in cells[:2] and "table" in cells[:3]) or _Heading(cells).is_error:
                annotations = (
                    pending_annotations.get(name, ())
                    for name in ("#group", "#datatype", "#default")
                )
                heading, pending_annotations = _Heading(cells, *annotations), {}
            elif len(cells) != len(heading.names):
                error = InputError(f"it has {len(cells)} of {len(heading.names)} columns")
                rows.append((line, error))
            else:
                named = dict(zip(heading.names, cells, strict=True))
                for name, default in zip(heading.names[1:], heading.defaults[1:], strict=False):
                    named[name] = named[name] or default
                rows.append((line, (heading, named)))
        yield rows


def _lines(block: Block) -> Iterator[tuple[str, tuple[str, ...] | InputError]]:
    reader = csv.reader(io.StringIO(block.data.decode()))
    while True:
        cells: tuple[str, ...] | InputError
        try:
            cells = tuple(next(reader))
        except StopIteration:
            return
        except csv.Error as error:
            cells = InputError(str(error))
        if isinstance(cells, InputError) or any(cells):
            yield f"line {block.line + reader.line_num - 1}", cells
