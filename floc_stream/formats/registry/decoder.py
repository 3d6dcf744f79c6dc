"""Records that are framed for a Schema Registry, a batch at a time."""

from collections import defaultdict
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.columns import merged
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.envelopes import TIME_HEADER
from floc_stream.formats.limits import MAX_RECORD_BYTES
from floc_stream.formats.records import Decoded, Headers, LookupNeeded, Records
from floc_stream.formats.registry.extra import needs_extra
from floc_stream.formats.registry.flat import FlatReader, Joined
from floc_stream.formats.registry.flat_scan import compile_scan
from floc_stream.formats.registry.framing import PREFIX_LENGTH, VALUE_HEADER, SchemaId, read_frame
from floc_stream.formats.rows import Reading, decode_rows
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.values import header

with needs_extra():
    from floc_stream.formats.registry.avro import AvroParser
    from floc_stream.formats.registry.catalog import Catalog
    from floc_stream.formats.registry.keys import KeyNames


class RegistryDecoder:
    def __init__(self, settings: FormatSettings) -> None:
        self._settings = settings
        self._catalog = Catalog(settings)
        self._keys = KeyNames(self._catalog)
        self._reader = DocumentReader(settings)
        self._flat_readers: WeakKeyDictionary[Any, FlatReader | None] = WeakKeyDictionary()
        compile_scan()

    def decode(self, records: Records) -> Decoded:
        joined, groups, others = _group_by_schema(records)
        self._catalog.require([*groups, *others])
        records = self._keys.rename(records)
        parts, is_left = [], np.ones(len(records), np.bool_)
        for schema, rows in groups.items():
            if flat := self._flat_reader(schema):
                accepted, observations = flat.read(records, joined, rows)
                is_left[accepted] = False
                parts.append(Decoded(observations, []))
        rest = decode_rows(records, np.flatnonzero(is_left).tolist(), self._read)
        self._catalog.settle()
        return merged([*parts, rest])

    def documents(self, records: Records) -> list[object]:
        """The documents of the readable records. Unlike `decode`, this waits for the registry."""
        _, groups, others = _group_by_schema(records)
        try:
            self._catalog.require([*groups, *others])
        except LookupNeeded as needed:
            needed.look_up()
        documents = []
        for value, headers in zip(records.values, records.headers, strict=True):
            if value is not None and len(value) <= MAX_RECORD_BYTES:
                with suppress(InputError):
                    documents.append(self._document(value, headers))
        self._catalog.settle()
        return documents

    def _read(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        return self._reader(key, self._document(value, headers), headers)

    def _document(self, value: bytes, headers: Headers) -> object:
        schema, body = read_frame(value, header(headers, VALUE_HEADER))
        return self._catalog.parser(schema).parse(body)

    def _flat_reader(self, schema: SchemaId) -> FlatReader | None:
        with suppress(InputError):
            if isinstance(parser := self._catalog.parser(schema), AvroParser):
                if parser not in self._flat_readers:
                    self._flat_readers[parser] = FlatReader.plan(parser.schema, self._settings)
                return self._flat_readers[parser]
        return None


def _group_by_schema(records: Records) -> tuple[Joined, dict[SchemaId, np.ndarray], set[SchemaId]]:
    """The rows of each schema that may be read as columns, and the schemas of all other rows."""
    values = [value or b"" for value in records.values]
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    data, ends = b"".join([*values, bytes(PREFIX_LENGTH)]), lengths.cumsum()
    starts = ends - lengths
    heads = np.frombuffer(data, np.uint8)[starts[:, None] + np.arange(PREFIX_LENGTH)]
    ids = heads.astype(np.int64) @ (256 ** np.arange(PREFIX_LENGTH)[::-1])
    # With its magic byte counted in, only a whole and possible id is in this range.
    prefixed = (lengths >= PREFIX_LENGTH) & (ids > 0) & (ids < 2**31)

    in_header: dict[bytes, list[int]] = defaultdict(list)
    singly = ~prefixed
    if any(records.headers):
        for row, headers in enumerate(records.headers):
            if header(headers, TIME_HEADER) is not None:
                prefixed[row], singly[row] = False, True
            elif (found := header(headers, VALUE_HEADER)) is not None:
                prefixed[row] = singly[row] = False
                if records.values[row] is not None:
                    in_header[found].append(row)

    groups = _rows_by_id(ids, np.flatnonzero(prefixed))
    others = set()
    for found, rows in in_header.items():
        with suppress(InputError):
            schema, indexes = read_frame(found)
            others.add(schema)
            if not indexes:
                groups.setdefault(schema, np.array(rows))
    for row in np.flatnonzero(singly).tolist():
        with suppress(InputError):
            others.add(read_frame(values[row], header(records.headers[row], VALUE_HEADER)).schema)
    return Joined(data, starts + PREFIX_LENGTH * prefixed, ends), groups, others


def _rows_by_id(ids: np.ndarray, rows: np.ndarray) -> dict[SchemaId, np.ndarray]:
    rows = rows[np.argsort(ids[rows], kind="stable")]
    found, firsts = np.unique(ids[rows], return_index=True)
    return dict(zip(found.tolist(), np.split(rows, firsts)[1:], strict=True))
