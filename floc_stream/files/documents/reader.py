"""Reads a file of JSON or Avro documents. Each means what it would as a Kafka record."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import pyarrow as pa

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.documents.json_text import Batch, has_long_list
from floc_stream.files.limits import MAX_SHEET_CELLS, check_columns
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import labelling, observations_of, read_each
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.columns import SAMPLE_ROWS, Columns, choose_columns
from floc_stream.files.tables.dates import is_date
from floc_stream.files.tables.reader import TableReader, plain_name
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.inference.context.spare import add_documents
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.paths import ABSENT, EACH, find, leaves
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD, key_labels
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import quoted, to_key


class DocumentFile:
    """Guesses the key, time and value fields from a sample, as if the documents were a table.

    It then reads them as records, unless their times need the table reader's wider range of
    formats.
    """

    def __init__(
        self, batches: Callable[[Pass], Iterator[Batch]], settings: FileSettings, remarks: Remarks
    ) -> None:
        self._batches, self._remarks = batches, remarks
        self._header: list[str] = []
        self._as_table: tuple[Columns, TableReader] | None = None
        self._fields = fields = self._with_guesses(settings)
        has_context_field = not set(self._header).isdisjoint(fields.context.fields)
        self._naming = replace(
            fields.naming,
            key_labels=key_labels(fields.key_field),
            value_fields=fields.value_field,
            unit_names="all" if fields.key_field and has_context_field else "none",
        )
        self._labelled = labelling(self._naming)
        self._read = DocumentReader(fields, self._naming)
        self.has_times = bool(fields.time_field) or any(
            self._has_time(each) for _, each in self._first()
        )

    def _first(self) -> Iterator[tuple[str, object]]:
        """The sample's documents. They are read anew for each use, since each may be large."""
        return islice(chain.from_iterable(self._batches(Pass.SO_FAR)), SAMPLE_ROWS)

    def _sample(self) -> tuple[Content, list[dict[str, object]], bool]:
        """The first object, each object's values by path, and whether envelopes give times."""
        first, rows, paths, has_own_times = None, [], set[str](), False
        for _, content in islice(_objects(self._first()), SAMPLE_ROWS):
            first = first or content
            rows.append(dict(leaves(content.body)))
            has_own_times |= content.time is not None
            paths.update(rows[-1])
            check_columns(len(paths))
        if first is None:
            raise InputError("it holds no JSON object")
        if len(paths) * len(rows) > max(MAX_SHEET_CELLS, 10 * sum(map(len, rows))):
            raise InputError(
                f"its first objects have {len(paths):,} different fields, and few in common;"
                " put a series' name in a field's value, and not in its name"
            )
        return first, rows, has_own_times

    def rows(self) -> Iterator[Observations]:
        for batch in self._batches(Pass.LAST):
            yield (
                self._as_cells(batch, *self._as_table)
                if self._as_table
                else self._as_records(batch)
            )

    def _as_records(self, batch: Batch) -> Observations:
        firsts: list[Reading] = []
        documents: list[object] = []

        def read(document: object) -> list[Reading]:
            if readings := self._readings(document):
                firsts.append(readings[0])
                documents.append(document)
            return readings

        rows = self._named(read_each(batch, read, self._remarks))
        if self.has_times and (sample := self._fields.sample):
            add_documents(sample, self._fields, self._named(firsts), documents.__getitem__)
        return rows

    def _named(self, readings: list[Reading]) -> Observations:
        rows = observations_of(
            [each if each.key.isascii() else _with_plain_key(each) for each in readings]
        )
        if self._naming.key_labels or self._naming.unit_names == "all":
            return self._labelled(rows)
        if self._fields.key_field or self._fields.members:
            return rows
        # With no key field, a value field's name is the whole name.
        return replace(rows, keys=[k[1:] or to_key(self._fields.value_field[0]) for k in rows.keys])

    def _as_cells(self, batch: Batch, columns: Columns, reader: TableReader) -> Observations:
        for location, document in batch:
            if isinstance(document, InputError):
                self._remarks.rows.add(1, f"{location}: {document}")
        found = list(_objects(batch))
        table = self._table(found, columns.used + columns.spare)
        if self._fields.context.worded:
            table = {**table, **self._table(found, columns.values, has_booleans=True)}
        return reader.read(table, lambda row: found[row][0])

    def _has_time(self, document: object) -> bool:
        with suppress(InputError):
            return any(reading.time is not None for reading in self._read(b"", document, ()))
        return False

    def _readings(self, document: object) -> list[Reading]:
        readings = self._read(b"", document, ())
        if self.has_times and any(r.time is None and math.isfinite(r.value) for r in readings):
            raise InputError("it has no time")
        return readings

    def _with_guesses(self, settings: FileSettings) -> FileSettings:
        """The settings, with a guess for each field that the user did not name.

        It also sets `_header`, and `_as_table` if the table reader is needed.
        """
        named = [*settings.key_field, *settings.time_field, *settings.value_field]
        if any(EACH in path for path in named):  # The items of a list are no table to guess from.
            if len(settings.time_field) > 1 or settings.time_format:
                raise InputError(f"a path with {EACH} takes one --time-field, and no --time-format")
            values = settings.value_field or (DEFAULT_VALUE_FIELD,)
            return settings.model_copy(update={"value_field": values})
        first, rows, has_own_times = self._sample()
        self._header = header = list(dict.fromkeys(path for row in rows for path in row))
        known = {path.casefold() for path in header}
        header += [path for path in named if path.casefold() not in known]
        cells = [[_text(row.get(path)) for row in rows] for path in header]
        columns = choose_columns(
            header, cells, self._whole_file, settings, self._remarks, has_own_times=has_own_times
        )
        for path in set(columns.names(columns.values)).difference(named):
            if has_long_list(first.body, path):
                raise InputError(
                    f"{quoted(path)} is one item of a long list; name a field of each item,"
                    " as in --value-field 'points[].value'"
                )
        # The record reader knows neither dates such as 01/02/2026 nor a zone that the file states,
        # so the table reader takes over for those.
        has_free_form_dates = any(_is_free_form_date(cells[column][0]) for column in columns.time)
        has_odd_times = (
            has_free_form_dates or columns.times.needs_text or columns.times.has_own_zone
        )
        # Nor does it give labels that are no part of a series' name.
        if has_odd_times or (columns.more_labels and (columns.time or not has_own_times)):
            self._as_table = (
                columns,
                TableReader(columns, settings, self._whole_file, self._remarks),
            )
        chosen = {
            "key_field": columns.names(columns.keys),
            "time_field": columns.names(columns.time),
            "value_field": columns.names(c for c in columns.values if c not in columns.added)
            or (DEFAULT_VALUE_FIELD,),
        }
        return settings.model_copy(update=chosen)

    def _whole_file(self, indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        for batch in self._batches(Pass.WHOLE if waits else Pass.SO_FAR):
            yield self._table(list(_objects(batch)), indices)

    def _table(
        self, found: list[tuple[str, Content]], indices: Sequence[int], has_booleans: bool = False
    ) -> Table:
        return {
            column: pa.array(
                [_text(find(each.body, self._header[column]), has_booleans) for _, each in found],
                pa.string(),
            )
            for column in indices
        }


def _objects(batch: Iterable[tuple[str, object]]) -> Iterator[tuple[str, Content]]:
    """The JSON objects in a batch, taken out of any envelopes, each with its location."""
    for location, document in batch:
        with suppress(InputError):  # The error is counted when the rows are read.
            yield from (
                (location, each) for each in contents(document, ()) if isinstance(each.body, dict)
            )


def _with_plain_key(reading: Reading) -> Reading:
    key = plain_name(reading.key.decode(errors="surrogateescape"))
    return reading._replace(key=key.encode(errors="surrogateescape"))


def _is_free_form_date(time: str) -> bool:
    """True for a date that the table reader understands, and the record reader does not."""
    try:
        to_microseconds(time)
    except InputError:
        return is_date(time)
    return False


def _text(value: object, has_booleans: bool = False) -> str:
    if value is None or value is ABSENT or (isinstance(value, bool) and not has_booleans):
        return ""
    return str(value).strip().encode(errors="backslashreplace").decode()
