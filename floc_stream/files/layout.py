"""Where the table is in a delimited file: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from floc_stream.errors import InputError
from floc_stream.files import kinds
from floc_stream.files.kinds import Kind, cell_kind, column_kind, words

_SEPARATORS = "\t;|,"  # The comma loses a tie, as it may be a decimal mark.
_DECLARED = re.compile(r'"?sep=([ -~\t])"?[,;\s]*', re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]|[°%µ].*|\w{1,3}/\w{1,3}|units?|utc", re.IGNORECASE)
_NAMES = (kinds.TIME_NAME, kinds.KEY_NAME, kinds.VALUE_NAME)
_Rows = list[tuple[int, list[str]]]
"""Each row's cells, after the number of its last line."""


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    lines_before: int
    """How many lines come before the data."""
    sample: list[list[str]]
    """The first cells of each column."""


def find_layout(lines: list[str]) -> Layout:
    """Read a file's first lines."""
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    if declared:
        lines = ["\n", *lines[1:]]
    tables = {each: _rows(lines, each) for each in (declared[1] if declared else _SEPARATORS)}
    separator = max(tables, key=lambda each: _regularity(tables[each]))
    if not _regularity(tables[separator]):
        separator = declared[1] if declared else ","
    if not (rows := tables[separator]):
        raise InputError("there is no table in it")
    if separator == "," and _is_one_column_with_commas(rows):
        separator, rows = ";", _rows(lines, ";")

    width = _usual_width(rows)
    place = _header_place(rows, width)
    if place is None:
        before, header = 0, [f"column {n + 1}" for n in range(width)]
    else:
        before, header = rows[place]
        if len(header) > width and any(header[width:]):
            width = len(header)
        header = (header + [""] * width)[:width]
    body = [cells for line, cells in rows if line > before and len(cells) == width]
    return Layout(separator, header, before, [[row[n] for row in body] for n in range(width)])


def _rows(lines: list[str], separator: str) -> _Rows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: _Rows = []
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return rows
        except csv.Error:  # An endless cell, which says nothing of the layout.
            continue
        if any(cells):
            rows.append((reader.line_num, cells))


def _usual_width(rows: _Rows) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _regularity(rows: _Rows) -> int:
    if not rows or (width := _usual_width(rows)) == 1:
        return 0
    return sum(len(cells) == width for _, cells in rows)


def _is_one_column_with_commas(rows: _Rows) -> bool:
    (_, first), *others = rows
    joined = [",".join(cells) for _, cells in others]
    is_number = all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in joined)
    return len(first) == 1 and _usual_width(rows) == 2 and is_number


def _header_place(rows: _Rows, width: int) -> int | None:
    """The likeliest of the rows above the data. Titles, export details and units are there too."""
    full = [cells for _, cells in rows if len(cells) == width]
    column_kinds = [column_kind(column) for column in zip(*full[len(full) // 3 :], strict=True)]
    start = next((n for n, (_, row) in enumerate(rows) if _is_data(row, column_kinds)), len(rows))
    above = [
        n for n in range(start) if len(rows[n][1]) >= width - 1 and len(rows[n][1]) > width / 2
    ]
    if start == len(rows):
        return above[0] if above else 0
    above = [n for n in above if Kind.DATE not in map(cell_kind, rows[n][1])]
    return max(above, key=lambda n: (*_header_rank(rows[n][1], width), n), default=None)


def _is_data(cells: list[str], column_kinds: list[Kind]) -> bool:
    if len(cells) != len(column_kinds) or any(kinds.TIME_NAME.fullmatch(words(c)) for c in cells):
        return False
    pairs = [(kind, cell_kind(cell)) for kind, cell in zip(column_kinds, cells, strict=True)]
    numbers = [found for kind, found in pairs if kind is Kind.NUMBER]
    if Kind.DATE in column_kinds:
        has_dates = all(found is kind for kind, found in pairs if kind is Kind.DATE)
        return has_dates and (Kind.NUMBER in numbers or not numbers)
    return numbers.count(Kind.NUMBER) > numbers.count(Kind.TEXT)


def _header_rank(cells: list[str], width: int) -> tuple[bool, bool, int]:
    names = {cell for cell in cells if cell_kind(cell) is Kind.TEXT and not _UNIT.fullmatch(cell)}
    is_known = any(pattern.fullmatch(words(name)) for name in names for pattern in _NAMES)
    return sum(map(bool, cells)) >= width - 2, is_known, len(names)
