"""JSON Lines. Each line means what it would as a Kafka record."""

import json
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from floc_stream.errors import InputError
from floc_stream.files.columns import SAMPLE_ROWS, choose_columns
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import Rows
from floc_stream.files.settings import FileSettings
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.labels import key_labels
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES, check_nesting
from floc_stream.formats.paths import EACH, leaves
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.values import to_key

_BATCH_LINES = 20_000
_JSON_START = re.compile(rb'\{\s*("|\}|$)|\[\s*(\{|$)')


def is_json(text: TextFile) -> bool:
    return any(_JSON_START.match(line) for _, line in islice(_lines(text), 2))


class JsonLinesFile:
    def __init__(self, text: TextFile, settings: FileSettings, remarks: Remarks) -> None:
        self._text, self._remarks = text, remarks
        documents = []
        sample: list[Content] = []
        for _, line in islice(_lines(text), SAMPLE_ROWS):
            with suppress(InputError):  # It is counted when the file is read.
                documents.append(_parse(line))
                sample += islice(contents(documents[-1], ()), SAMPLE_ROWS)
        sample = [content for content in sample if isinstance(content.body, dict)][:SAMPLE_ROWS]
        if not sample:
            raise InputError("no line is a whole JSON object; `jq -c '.[]'` writes an array so")
        self._fields = fields = _with_guesses(sample, settings, remarks)
        remarks.labeller = partial(key_labels, fields.key_field, fields.value_field)
        self._read = DocumentReader(fields)
        self.has_times = bool(fields.time_field) or any(map(self._has_time, documents))

    def rows(self) -> Iterator[Rows]:
        lines = _lines(self._text)
        while batch := list(islice(lines, _BATCH_LINES)):
            readings: list[Reading] = []
            for number, line in batch:
                try:
                    readings += self._readings(line)
                except InputError as error:
                    self._skip(number, error)
            places: dict[bytes, int] = {}
            keys = [places.setdefault(reading.key, len(places)) for reading in readings]
            yield Rows(
                list(map(self._series, places)),
                np.array(keys, np.int64),
                np.array([reading.time or 0 for reading in readings], np.int64),
                np.array([reading.value for reading in readings], np.float64).reshape(-1, 1),
            )

    def _has_time(self, document: object) -> bool:
        with suppress(InputError):
            return any(reading.time is not None for reading in self._read(b"", document, ()))
        return False

    def _skip(self, number: int, error: InputError) -> None:
        self._remarks.rows.add(1, lambda: f"line {number}: {error}")

    def _readings(self, line: bytes) -> list[Reading]:
        readings = self._read(b"", _parse(line), ())
        for key, time, value in readings:
            if time is None and self.has_times and math.isfinite(value):
                raise InputError("it has no time")
            if len(key) > MAX_KEY_BYTES:
                raise InputError(LONG_KEY)
        return readings

    def _series(self, key: bytes) -> bytes:
        """With no key field, a value field's name is the whole name."""
        if self._fields.key_field:
            return key
        return key[1:] or to_key(self._fields.value_field[0])


def _with_guesses(sample: list[Content], settings: FileSettings, remarks: Remarks) -> FileSettings:
    named = [*settings.key_field, *filter(None, [settings.time_field]), *settings.value_field]
    if any(EACH in path for path in named):  # The items of a list are no table to guess from.
        values = settings.value_field or (DEFAULT_VALUE_FIELD,)
        return settings.model_copy(update={"value_field": values})
    rows = [dict(leaves(content.body)) for content in sample]
    header = list(dict.fromkeys(path for row in rows for path in row))
    known = {path.casefold() for path in header}
    header += [path for path in named if path.casefold() not in known]
    cells = [[_text(row.get(path)) for row in rows] for path in header]
    has_envelope_time = any(content.time is not None for content in sample)
    columns = choose_columns(header, cells, settings, remarks, has_envelope_time)
    if len(columns.time) > 1:
        raise InputError("in JSON Lines, the date and the time of day should be in one field")
    chosen = {
        "key_field": columns.names(columns.keys),
        "time_field": next(iter(columns.names(columns.time)), None),
        "value_field": columns.names(columns.values),
    }
    return settings.model_copy(update=chosen)


def _text(value: object) -> str:
    return "" if value is None or isinstance(value, bool) else str(value).strip()


def _lines(text: TextFile) -> Iterator[tuple[int, bytes]]:
    for block in text.blocks():
        for number, line in enumerate(block.data.split(b"\n"), block.line):
            if line := line.strip():
                yield number, line


def _parse(line: bytes) -> object:
    check_nesting(line)
    try:
        return json.loads(unicodedata.normalize("NFC", line.decode()))
    except ValueError as error:
        raise InputError(f"not JSON: {getattr(error, 'msg', error)}") from None
