"""InfluxDB's annotated CSV: tables one after another, each of which states its own key.

Series are named as in line protocol.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import chain

from floc_stream.engine.naming import series_key, with_field
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.documents.influx_tables import Heading, tables
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import observations_of
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.labels import tags_before_field
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import number_or_none, quoted, to_number

_RESERVED_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_measurement", "_field"}
_RESULT_NAME = re.compile(rb"\n(?:#default,|,)?(?!result,|#)([^,\n]+),")
_TABLE_ID_COLUMNS = ("result", "table")
_Tags = tuple[tuple[str, str], ...]


def is_influx_csv(first_lines: list[str]) -> bool:
    header = next((line for line in first_lines if line.strip()[:1] not in ("", "#")), "")
    names = {name.strip('"') for name in header.strip().split(",")}
    return {"result", "table", "_time"} <= names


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
        self._roles = cache(self._find_roles)
        remarks.labeller = tags_before_field

    def rows(self) -> Iterator[Observations]:
        shared, has_readings = self._names_in_several_results(), False
        for rows in tables(self._text.blocks(Pass.LAST, has_quoted_lines=True)):
            readings: list[Reading] = []
            for line, heading, cells in rows:
                try:
                    if isinstance(cells, InputError):
                        raise cells
                    if heading.is_error:
                        self._remarks.notes.append(
                            f"the answer is incomplete: InfluxDB failed with {cells['error'][:300]}"
                        )
                    else:
                        readings += self._readings(heading, cells, shared)
                except InputError as error:
                    self._remarks.rows.add(1, f"line {line}: {error}")
            has_readings |= bool(readings)
            yield observations_of(readings)
        if self._chosen_fields and not has_readings:
            wanted = ", ".join(map(quoted, sorted(self._chosen_fields)))
            raise InputError(f"it has no reading of {wanted}; see --value-field")

    def _readings(self, heading: Heading, row: dict[str, str], shared: set[bytes]) -> list[Reading]:
        tag_names, value_names = self._roles(heading)
        time, tags = to_microseconds(row.get("_time")), tuple((tag, row[tag]) for tag in tag_names)
        measurement, readings = row.get("_measurement", ""), []
        for column in value_names:
            field = row.get("_field", DEFAULT_VALUE_FIELD) if column == "_value" else column
            if self._chosen_fields and field not in self._chosen_fields:
                continue
            value = to_number(row[column]) if column == "_value" else number_or_none(row[column])
            if value is not None:
                name = _name(measurement, tags, field)
                if name in shared:
                    name = _name(measurement, (*tags, ("result", row["result"])), field)
                readings.append(Reading(name, time, value))
        return readings

    def _all_rows(self) -> Iterator[tuple[Heading, dict[str, str]]]:
        rows = chain.from_iterable(tables(self._text.blocks(Pass.SO_FAR, has_quoted_lines=True)))
        return ((h, cells) for _, h, cells in rows if isinstance(cells, dict) and not h.is_error)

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
                for reading in self._readings(heading, row, set()):
                    if first_results.setdefault(reading.key, row["result"]) != row["result"]:
                        shared.add(reading.key)
        return shared

    def _find_roles(self, heading: Heading) -> tuple[list[str], list[str]]:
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
        return tags, [name for name in numeric if name not in tags]

    @cached_property
    def _summaries(self) -> dict[Heading, list[_TableSummary]]:
        by_heading: dict[Heading, list[_TableSummary]] = defaultdict(list)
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
def _name(measurement: str, tags: _Tags, field: str) -> bytes:
    key = with_field(series_key(measurement, dict(tags)), field).lstrip(b",/")
    if len(key) > MAX_KEY_BYTES:
        raise InputError(LONG_KEY)
    return key
