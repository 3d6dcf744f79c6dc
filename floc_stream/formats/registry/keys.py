"""Series names from keys that are framed for the registry."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from floc_stream.errors import InputError
from floc_stream.formats.limits import MAX_KEY_BYTES
from floc_stream.formats.records import Records
from floc_stream.formats.registry.catalog import Catalog
from floc_stream.formats.registry.framing import KEY_HEADER, read_frame
from floc_stream.formats.spans import Spans
from floc_stream.formats.values import header, to_key

_MAX_CACHED_BYTES = 32 << 20
_ENTRY_BYTES = 150

_Key = bytes | tuple[bytes, bytes] | None
"""A key alone, or with the header that names its schema."""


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
