"""The documents of a JSON file: one a line, or laid out in any other way, or a table inside one."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_JSON_BYTES, check_json_size
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.inference.field_names import KEY_NAME, words
from floc_stream.formats.json.text import check_nesting
from floc_stream.formats.paths import find

Batch = list[tuple[str, Any]]
"""Pairs of a location, such as "line 3", and a document or record. An InputError stands for a
document that cannot be parsed.
"""

BATCH_SIZE = 20_000
_LONGEST_FIELD_LIST = 8
"""A list up to this long is taken for fields of one record, such as the values of its probes. A
longer one is taken for the rows of a table.
"""
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*(\{|\[|\]|$))')
_SPACE = re.compile(r"[\s\x1e]*")


def is_json(first_lines: list[str]) -> bool:
    return any(map(_JSON_START.match, [line for line in first_lines if line.strip()][:2]))


class JsonText:
    """A JSON file. JSON Lines is read a block at a time; other JSON is parsed whole, in memory."""

    def __init__(self, text: TextFile, first_lines: list[str], settings: FileSettings) -> None:
        self._text = text
        named = (*settings.key_field, *settings.time_field, *settings.value_field)
        self._paths_index_lists = any("[" in path for path in named)
        lines = [line for line in first_lines if line.strip()][:4]
        for line in lines:
            check_json_size(line.encode(), text.max_bytes)
        self._is_lines = (len(lines) > 1 or text.has_more_than_a_line()) and _are_documents(lines)

    def documents(self, kind: Pass) -> Iterator[Batch]:
        """The parsed documents. If the file is one array or holds one table, each row is one."""
        if self._is_lines:
            for batch in self.records(kind):
                yield [(location, _parsed(line)) for location, line in batch]
        else:
            yield from in_batches(self._rows())

    def records(self, kind: Pass) -> Iterator[Batch]:
        """Each document as the bytes that a Kafka record would hold."""
        if self._is_lines:
            for lines in self._text.lines(kind):
                longest = max((line for _, line in lines), key=len, default=b"")
                check_json_size(longest, self._text.max_bytes)
                yield from in_batches([(f"line {number}", line) for number, line in lines])
            return
        for batch in in_batches(self._whole):
            # SenML's entries depend on those before them, so only its array stays whole.
            parts = (
                _items(where, doc) if not _is_senml(doc) else [(where, doc)] for where, doc in batch
            )
            yield from in_batches(
                (where, json.dumps(doc).encode()) for part in parts for where, doc in part
            )

    def plain_documents(self, kind: Pass) -> Iterator[Any]:
        """The top-level documents as they stand, without splitting arrays into their items."""
        batches = self.documents(kind) if self._is_lines else [self._whole]
        return (document for batch in batches for _, document in batch)

    def _rows(self) -> Iterator[tuple[str, Any]]:
        rows = self._whole
        if (
            len(rows) == 1
            and not self._paths_index_lists
            and (inner := _rows_in(rows[0][1])) is not None
        ):
            rows = [(rows[0][0], inner)]
        return (item for location, document in rows for item in _items(location, document))

    @cached_property
    def _whole(self) -> Batch:
        data = bytearray()
        for block in self._text.blocks(Pass.WHOLE):
            data += block.data
            if len(data) > MAX_JSON_BYTES:
                break
        check_json_size(data, self._text.max_bytes)
        check_nesting(bytes(data))
        text, decode = unicodedata.normalize("NFC", data.decode()), json.JSONDecoder().raw_decode
        found: Batch = []
        end = 0
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            try:
                document, end = decode(text, start)
            except ValueError as error:
                raise InputError(f"not JSON: {error}") from None
            found.append((f"document {len(found) + 1}", document))
        return found


def _are_documents(lines: list[str]) -> bool:
    """Whether these first lines of a file are JSON Lines, and not one indented document."""
    # The first line of a log may have been cut off, so any line that parses is enough, unless the
    # first one plainly opens a longer document.
    opens = lines[0].strip() in ("[", "{") or lines[0].rstrip().endswith((",", "[", "{"))
    candidates = lines[:1] if opens else lines
    return any(isinstance(_parsed(line.encode()), dict | list) for line in candidates)


def _items(location: str, document: object) -> Iterator[tuple[str, Any]]:
    """An array's items, or else the document itself, each paired with its location."""
    if not isinstance(document, list):
        yield location, document
        return
    for number, item in enumerate(document, 1):
        if rows := _rows_of_one_series(item):
            yield from ((f"item {number}, row {n}", row) for n, row in enumerate(rows, 1))
        else:
            yield f"item {number}", item


def _is_senml(document: object) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return isinstance(first, dict) and not first.keys().isdisjoint({"n", "bn"})


def in_batches(items: Iterable[tuple[str, Any]]) -> Iterator[Batch]:
    rest = iter(items)
    while batch := list(islice(rest, BATCH_SIZE)):
        yield batch


def _parsed(line: bytes) -> object:
    try:
        check_nesting(line)
        return json.loads(unicodedata.normalize("NFC", line.decode()))
    except InputError as error:
        return error
    except ValueError as error:
        return InputError(f"not JSON: {getattr(error, 'msg', error)}")


def _rows_in(document: object) -> list[Any] | None:
    """The rows of the table in the document's longest list, or None if there is no such table.

    The list may hold objects, or arrays that a "columns" field names, or be one of several parallel
    columns.
    """
    owner, name = max(_lists(document), key=lambda each: len(each[0][each[1]]), default=({}, ""))
    if not owner or len(items := owner[name]) <= _LONGEST_FIELD_LIST:
        return None
    if isinstance(items[0], dict):
        return list(items)
    if isinstance(items[0], list):
        names = owner.get("columns")
        if not isinstance(names, list):
            return None
        return [
            dict(zip(map(str, names), row, strict=False)) if isinstance(row, list) else row
            for row in items
        ]
    columns = {
        n: each for n, each in owner.items() if isinstance(each, list) and len(each) == len(items)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _rows_of_one_series(item: object) -> list[dict[str, Any]] | None:
    """Copies the series' name from a list's first row to the others. None if it has no name.

    Home Assistant's history names the series only in the first row.
    """
    if not (isinstance(item, list) and item and all(isinstance(row, dict) for row in item)):
        return None
    names = {
        field: value
        for field, value in item[0].items()
        if isinstance(value, str) and KEY_NAME.fullmatch(words(field))
    }
    return [names | row for row in item] if names else None


def has_long_list(document: object, path: str) -> bool:
    """Whether `path` picks one item out of a long list."""
    starts = (path[:index] for index, character in enumerate(path) if character == "[")
    found = (find(document, start) for start in starts)
    return any(isinstance(each, list) and len(each) > _LONGEST_FIELD_LIST for each in found)


def _lists(node: object) -> Iterator[tuple[dict[str, Any], str]]:
    """Each list with the object that holds it. A list of one object is only a wrapper."""
    for name, child in node.items() if isinstance(node, dict) else ():
        if isinstance(node, dict) and isinstance(child, list):
            yield node, name
        yield from _lists(child[0] if isinstance(child, list) and len(child) == 1 else child)
