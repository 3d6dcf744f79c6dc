"""Finding the cells of a JSON record: its numbers, and its strings other than object keys."""

import json
import re

from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.cells import Cell, Sample, UnusualError
from floc_stream.formats.layouts.steps import DECIMAL, JSON_TEXT

# A string, with its colon if it is a key; a number; or a bracket or comma.
_TOKEN = re.compile(rb'"((?:[^"\\]|\\.)*)"(\s*:)?|(-?[0-9][0-9.eE+-]*)|[{}\[\],]', re.DOTALL)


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
