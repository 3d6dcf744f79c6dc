"""InfluxDB's annotated CSV: tables one after another, each of which states its own key.

Series are named as in line protocol.
"""

import csv
import io
from collections.abc import Iterator
from functools import lru_cache

from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import Rows
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.labels import tags_before_field
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES
from floc_stream.formats.metrics.reader import number_or_none, series_key, with_field
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import to_number

_BOOKKEEPING = {"", "result", "table", "_start", "_stop", "_time"}


def is_influx_csv(first_lines: list[str]) -> bool:
    header = next((line for line in first_lines if line.strip()[:1] not in ("", "#")), "")
    names = {name.strip('"') for name in header.strip().split(",")}
    return {"result", "table", "_time"} <= names


class InfluxCsvFile:
    has_times = True

    def __init__(self, text: TextFile, settings: FileSettings, remarks: Remarks) -> None:
        self._text, self._remarks = text, remarks
        self._chosen = set(settings.value_field) - {"_value"}
        self._notes: dict[str, list[str]] = {}
        self._header: list[str] = []
        self._tags: list[str] = []
        self._values: list[str] = []
        remarks.labeller = tags_before_field

    def rows(self) -> Iterator[Rows]:
        for block in self._text.blocks(Pass.LAST, has_quoted_lines=True):
            reader = csv.reader(io.StringIO(block.data.decode()))
            readings: list[Reading] = []
            while True:
                try:
                    readings += self._read(next(reader))
                except StopIteration:
                    break
                except (InputError, csv.Error) as error:
                    reason = f"line {block.line + reader.line_num - 1}: {error}"
                    self._remarks.rows.add(1, reason)
            yield Rows.of(readings)

    def _read(self, cells: list[str]) -> list[Reading]:
        if not any(cells):
            return []
        if cells[0].startswith("#"):
            self._notes[cells[0]] = cells
            return []
        if "result" in cells[:2] and "table" in cells[:3]:
            self._begin_table(cells)
            return []
        if len(cells) != len(self._header):
            raise InputError(f"it has {len(cells)} of {len(self._header)} columns")
        row = dict(zip(self._header, cells, strict=True))
        time, tags = to_microseconds(row.get("_time")), tuple((tag, row[tag]) for tag in self._tags)
        readings = []
        for column in self._values:
            field = row.get("_field", DEFAULT_VALUE_FIELD) if column == "_value" else column
            if self._chosen and field not in self._chosen:
                continue
            value = to_number(row[column]) if column == "_value" else number_or_none(row[column])
            if value is not None:
                readings.append(
                    Reading(_name(row.get("_measurement", ""), tags, field), time, value)
                )
        return readings

    def _begin_table(self, header: list[str]) -> None:
        grouped = dict(zip(header, self._notes.get("#group", ()), strict=False))
        types = dict(zip(header, self._notes.get("#datatype", ()), strict=False))
        others = [name for name in header if name not in _BOOKKEEPING | {"_measurement", "_field"}]
        if "_value" in header:  # Also the tags that a query has ungrouped tell series apart.
            is_tag = [name != "_value" and types.get(name, "string") == "string" for name in others]
        elif grouped:
            is_tag = [grouped.get(name) == "true" for name in others]
        else:
            is_tag = [types.get(name) == "string" for name in others]
        self._tags = [name for name, tag in zip(others, is_tag, strict=True) if tag]
        self._values = [
            n for n in others if n not in self._tags and types.get(n) not in ("string", "boolean")
        ]
        self._header, self._notes = header, {}


@lru_cache(1 << 16)
def _name(measurement: str, tags: tuple[tuple[str, str], ...], field: str) -> bytes:
    key = with_field(series_key(measurement, dict(tags)), field).lstrip(b",/")
    if len(key) > MAX_KEY_BYTES:
        raise InputError(LONG_KEY)
    return key
