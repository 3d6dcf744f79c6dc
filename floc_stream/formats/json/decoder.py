"""The JSON decoder: its general reader, and the cells from which its layouts are learnt.

No layout is learnt where a header names the series, or where the value or the time needs
converting: a decimal in base64, a date, or a local time outside UTC. Such records are read slowly.
"""

import json
import re
from collections.abc import Callable

from floc_stream.errors import InputError
from floc_stream.formats.context import field_test
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.envelopes import VERSION_HEADER
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.decoder import LayoutDecoder, probe_settings
from floc_stream.formats.layouts.steps import (
    DECIMAL,
    JSON_TEXT,
    Cell,
    Dialect,
    Sample,
    UnusualError,
)
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import HEADER_PREFIX, FieldSettings
from floc_stream.formats.values import header, quoted

# A string, with its colon if it is a key; a number; or a bracket or comma.
_TOKEN = re.compile(rb'"((?:[^"\\]|\\.)*)"(\s*:)?|(-?[0-9][0-9.eE+-]*)|[{}\[\],]', re.DOTALL)


class JsonDecoder(LayoutDecoder):
    def __init__(self, settings: FieldSettings) -> None:
        super().__init__(document_dialect(json_sample, settings), JsonReader(settings))


def document_dialect(sample: Callable[[bytes], Sample], settings: FieldSettings) -> Dialect | None:
    """The dialect of a format that DocumentReader reads: JSON, or a registry's formats.

    Returns None if a header names the series or a label, since layouts see only keys and values.
    """
    naming = (*settings.key_field, *(settings.members.labels if settings.members else ()))
    if any(name.startswith(HEADER_PREFIX) for name in naming):
        return None
    read = DocumentReader(probe_settings(settings), is_probed=True)
    # This header counts as one envelope towards the limit on nesting. A layout also reads records
    # that have it, so the probes assume that it is there.
    headers = [(VERSION_HEADER, b"")]
    is_utc = settings.timezone == "UTC"
    worded = settings.context.worded
    holds_words = field_test(settings.naming, worded) if worded else None
    # The string "true" is special, because in `__deleted` it means that the row is deleted.
    return Dialect(
        sample, lambda key, document: read(key, document, headers), is_utc, ("true",), holds_words
    )


class JsonReader:
    def __init__(self, settings: FieldSettings) -> None:
        self._read = DocumentReader(settings)

    def __call__(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        document = parse_json(value)
        if not isinstance(document, dict | list | None) and not header(headers, VERSION_HEADER):
            raise InputError(f"{quoted(document)} is not a JSON object")
        return self._read(key, document, headers)


def json_sample(data: bytes, start: int = 0) -> Sample:
    """Parses the JSON that begins at `start`, and pairs each cell's bytes with its path.

    A string's cell excludes its quotes. Keys, punctuation, white space, true, false and null get no
    cell, so a record that differs in any of them needs another layout.
    """
    document = parse_json(data[start:])
    if not isinstance(document, dict | list):
        raise UnusualError
    cells: list[Cell] = []
    path: list[str | int] = []
    names: list[set[str]] = []
    for token in _TOKEN.finditer(data, start):
        text, colon, number = token.groups()
        if colon:
            path[-1] = name = json.loads((b'"%b"' % text).decode(errors="surrogateescape"))
            # The parser keeps only the last of duplicate keys, so one cell would have no leaf.
            if name in names[-1]:
                raise UnusualError
            names[-1].add(name)
        elif text is not None or number:
            # Connect's schema is long and never varies, so it is quicker to compare as bytes.
            if path[0] != "schema" or len(path) == 1:
                integer = int(number) if number and number.isdigit() else None
                encoding, group = (DECIMAL, 3) if number else (JSON_TEXT, 1)
                cells.append(Cell(*token.span(group), encoding, tuple(path), integer=integer))
        elif token[0] in b"{[":
            path.append("" if token[0] == b"{" else 0)
            names.append(set())
        elif token[0] != b",":
            del path[-1], names[-1]
        elif isinstance(path[-1], int):
            path[-1] += 1
    return Sample(data, document, cells)
