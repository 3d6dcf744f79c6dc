"""Quotes that a row opens and never closes, as where a logger lost power in mid-line."""

import re
from collections import Counter
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.tables.cells import cell_kind
from floc_stream.formats.inference.fields import Kind

_MOST_LINES = 1000
_LEADING_CELLS = 20


def without_stray_quotes(data: bytes, separator: str) -> bytes:
    """Drops each quote that would swallow the rows after it. A cell of several lines is kept."""
    escaped = rb"\x%02x" % ord(separator)
    may_span_lines = rb'(^|[%s\n])"([^"\n]|"")*\n' % escaped
    if not pc.match_substring_regex(pa.scalar(data), may_span_lines.decode()).as_py():
        return data
    harmless = re.compile(rb'(?:[^"]++|(?<=[^%s\n])"|"(?:[^"\n]++|"")*+")*+' % escaped)
    whole_cell = re.compile(rb'"(?:[^"]++|"")*+" *(?=[%s\r\n]|\Z)' % escaped)

    @cache
    def usual_count() -> int:
        lines = data.split(b"\n", _MOST_LINES)[:-1]
        return Counter(line.count(separator.encode()) for line in lines).most_common(1)[0][0]

    kept, start, at = [], 0, 0
    while (at := harmless.match(data, at).end()) < len(data):  # type: ignore[union-attr]
        if cell := whole_cell.match(data, at):
            end = data.find(b"\n", cell.end())
            lines = data[data.rfind(b"\n", 0, at) + 1 : end].split(b"\n", _MOST_LINES)[:_MOST_LINES]
            rows = [line for line in lines if line.count(separator.encode()) == usual_count()]
            if not _has_like_rows(rows, separator):
                at = cell.end()
                continue
        kept.append(data[start:at])
        start = at = at + 1
    return b"".join([*kept, data[start:]])


def _has_like_rows(lines: list[bytes], separator: str) -> bool:
    """Whether two lines have numbers or times in the same places. One row has them only once."""
    seen = set()
    for line in lines if len(lines) > 1 else ():
        cells = line.decode().split(separator)[:_LEADING_CELLS]
        kinds = tuple(cell_kind(cell.strip(' "\r')) for cell in cells)
        if kinds in seen and len(kinds) > 1 and set(kinds) - {Kind.TEXT, Kind.EMPTY}:
            return True
        seen.add(kinds)
    return False
