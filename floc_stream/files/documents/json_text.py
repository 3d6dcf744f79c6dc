"""The documents of a JSON file: one a line, or laid out in any other way."""

import json
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from floc_stream.errors import InputError
from floc_stream.files.documents.lists import rows_in
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.limits import check_nesting

Batch = list[tuple[str, Any]]
"""Each document or record after its place in the file. An InputError stands for a broken one."""

BATCH_SIZE = 20_000
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*(\{|\[|\]|$))')
_SPACE = re.compile(r"[\s\x1e]*")


def is_json(first_lines: list[str]) -> bool:
    return any(map(_JSON_START.match, [line for line in first_lines if line.strip()][:2]))


class JsonText:
    """Lines are read a block at a time. Any other layout is parsed whole, in memory."""

    def __init__(self, text: TextFile, first_lines: list[str], settings: FileSettings) -> None:
        self._text = text
        named = (*settings.key_field, settings.time_field or "", *settings.value_field)
        self._names_lists = any("[" in path for path in named)
        lines = [line.encode() for line in first_lines if line.strip()][:4]
        are_whole = [isinstance(_parsed(line), dict | list) for line in lines]
        # The first line of a log may have been cut off.
        opens = lines[0].strip() in (b"[", b"{") or lines[0].rstrip().endswith((b",", b"[", b"{"))
        self._is_lines = are_whole[0] or (not opens and any(are_whole[1:]))
        if len(lines) == 1 and not text.has_more_than_a_line():
            self._is_lines = False

    def documents(self, kind: Pass) -> Iterator[Batch]:
        if self._is_lines:
            for batch in self.records(kind):
                yield [(place, _parsed(line)) for place, line in batch]
        else:
            yield from _batches(self._rows)

    def records(self, kind: Pass) -> Iterator[Batch]:
        """Each document as the bytes that a Kafka record would hold."""
        if self._is_lines:
            for lines in self._text.lines(kind):
                yield from _batches([(f"line {number}", line) for number, line in lines])
            return
        for batch in _batches(self._whole):
            # SenML's entries depend on those before them, so only its array stays whole.
            parts = (_items(p, d) if not _is_senml(d) else [(p, d)] for p, d in batch)
            yield from _batches([(p, json.dumps(d).encode()) for part in parts for p, d in part])

    def plain_documents(self, kind: Pass) -> Iterator[Any]:
        """With no array or list opened."""
        batches = self.documents(kind) if self._is_lines else [self._whole]
        return (document for batch in batches for _, document in batch)

    @cached_property
    def _rows(self) -> Batch:
        rows = self._whole
        if len(rows) == 1 and not self._names_lists and (inner := rows_in(rows[0][1])) is not None:
            rows = [(rows[0][0], inner)]
        return [item for place, document in rows for item in _items(place, document)]

    @cached_property
    def _whole(self) -> Batch:
        data = b"".join(block.data for block in self._text.blocks(Pass.WHOLE))
        check_nesting(data)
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


def _items(place: str, document: object) -> Batch:
    if not isinstance(document, list):
        return [(place, document)]
    return [(f"item {number}", item) for number, item in enumerate(document, 1)]


def _is_senml(document: object) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return isinstance(first, dict) and not first.keys().isdisjoint({"n", "bn"})


def _batches(items: Batch) -> Iterator[Batch]:
    return (items[start : start + BATCH_SIZE] for start in range(0, len(items), BATCH_SIZE))


def _parsed(line: bytes) -> object:
    try:
        check_nesting(line)
        return json.loads(unicodedata.normalize("NFC", line.decode()))
    except InputError as error:
        return error
    except ValueError as error:
        return InputError(f"not JSON: {getattr(error, 'msg', error)}")
