"""Records that are framed for a Schema Registry, a batch at a time."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.decoder import document_dialect
from floc_stream.formats.layouts.decoder import LayoutDecoder
from floc_stream.formats.layouts.steps import Sample
from floc_stream.formats.limits import MAX_KEY_BYTES, MAX_RECORD_BYTES
from floc_stream.formats.records import Decoded, Headers, LookupNeeded, Records
from floc_stream.formats.registry import needs_extra
from floc_stream.formats.registry.framing import (
    KEY_HEADER,
    LONGEST_PREFIX,
    VALUE_HEADER,
    read_frame,
)
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.spans import Spans
from floc_stream.formats.values import header, to_key

with needs_extra():
    from floc_stream.formats.registry.catalog import Catalog
    from floc_stream.formats.registry.client import Registry


_MAX_CACHED_BYTES = 32 << 20
_ENTRY_BYTES = 150

_Key = bytes | tuple[bytes, bytes] | None
"""A key alone, or with the header that names its schema."""


class RegistryDecoder:
    def __init__(self, settings: FormatSettings) -> None:
        self._of_topic = cache(partial(_TopicDecoder, Registry(settings), settings))
        self._of_topic("")  # Compile now, and not at the first record.

    def decode(self, records: Records) -> Decoded:
        return self._of_topic(records.topic).decode(records)

    def documents(self, records: Records) -> list[object]:
        """The documents of the readable records. Unlike `decode`, this waits for the registry."""
        return self._of_topic(records.topic).documents(records)


class _TopicDecoder:
    """The decoder of one topic, whose subjects give it its own schemas and layouts."""

    def __init__(self, registry: Registry, settings: FormatSettings, topic: str) -> None:
        self._catalog = Catalog(registry, f"{topic}-value")
        self._key_catalog = Catalog(registry, f"{topic}-key")
        self._keys = KeyNames(self._key_catalog)
        self._reader = DocumentReader(settings)
        dialect = document_dialect(self._sample, settings)
        self._layouts = LayoutDecoder(dialect, self._read, self._require)

    def decode(self, records: Records) -> Decoded:
        decoded = self._layouts.decode(self._keys.rename(_with_prefixes(records)))
        self._catalog.end_batch()
        self._key_catalog.end_batch()
        return decoded

    def documents(self, records: Records) -> list[object]:
        records = _with_prefixes(records)
        try:
            self._require(records, np.arange(len(records)))
        except LookupNeeded as needed:
            needed.look_up()
        documents = []
        for value in records.values:
            if value is not None and len(value) <= MAX_RECORD_BYTES:
                with suppress(InputError):
                    documents.append(self._document(value))
        self._catalog.end_batch()
        return documents

    def _require(self, records: Records, rows: np.ndarray) -> None:
        """Raises LookupNeeded if any of these rows has a schema that is not cached."""
        schemas = set()
        for start in {(records.values[row] or b"")[:LONGEST_PREFIX] for row in rows.tolist()}:
            with suppress(InputError):
                schemas.add(read_frame(start).schema)
        self._catalog.require(schemas)

    def _read(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        return self._reader(key, self._document(value), headers)

    def _document(self, value: bytes) -> object:
        schema, body = read_frame(value)
        return self._catalog.parser(schema).parse(body)

    def _sample(self, value: bytes) -> Sample:
        schema, body = read_frame(value)
        return self._catalog.parser(schema).sample(value, len(value) - len(body))


def _with_prefixes(records: Records) -> Records:
    """A schema's id in a header is moved before the value, where other producers put it."""
    if not any(records.headers):
        return records
    return replace(records, values=list(map(_prefixed, records.values, records.headers)))


def _prefixed(value: bytes | None, headers: Headers) -> bytes | None:
    if value is None or (prefix := header(headers, VALUE_HEADER)) is None:
        return value
    try:
        read_frame(prefix)
    except InputError:
        return prefix  # With the value appended, a bad header could be misread or misreported.
    return prefix + value


class KeyNames:
    """Replaces each key that is framed for the registry with the series' name that it holds.

    A key that does not parse exactly stays as it is, since a binary one, such as a long, may only
    look framed.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._names: dict[_Key, bytes] = {}
        self._cached_bytes = 0

    def rename(self, records: Records) -> Records:
        if self._cached_bytes > _MAX_CACHED_BYTES:
            self._names, self._cached_bytes = {}, 0
        has_headers = any(records.headers)
        # A framed key starts with the byte 0 or 1.
        if not has_headers and Spans.of(records.keys).first_bytes().min(initial=2) >= 2:
            return records
        keys: list[_Key] = list(records.keys)
        if has_headers:
            for row, (key, headers) in enumerate(zip(records.keys, records.headers, strict=True)):
                if key is not None and (found := header(headers, KEY_HEADER)) is not None:
                    keys[row] = (key, found)
        self._learn(set(keys).difference(self._names))
        return replace(records, keys=list(map(self._names.get, keys, records.keys)))

    def _learn(self, keys: set[_Key]) -> None:
        frames = {}
        for key in filter(None, keys):
            data, in_header = key if isinstance(key, tuple) else (key, None)
            if len(data) <= MAX_KEY_BYTES:
                with suppress(InputError):
                    frames[key] = read_frame(data, in_header)
        self._catalog.require(frame.schema for frame in frames.values())
        for key, (schema, body) in frames.items():
            with suppress(InputError):
                name = self._names[key] = _name(self._catalog.parser(schema).parse(body, True))
                self._cached_bytes += len(body) + len(name) + _ENTRY_BYTES


def _name(document: object) -> bytes:
    """A struct's values are joined with slashes, as those of a Connect key are."""
    parts = list(_parts(document))
    if not parts:
        raise InputError("the key is empty")
    return b"/".join(parts)


def _parts(node: object) -> Iterator[bytes]:
    if isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from _parts(inner)
    elif node is None or isinstance(node, bool | float):
        yield json.dumps(node).encode()
    else:
        yield to_key(node)
