"""Where the table is in a delimited file: its separator, its header and its first row."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from floc_stream.errors import InputError
from floc_stream.files.limits import check_columns
from floc_stream.files.tables import units
from floc_stream.files.tables.cells import cell_kind, column_kind
from floc_stream.files.tables.quotes import without_stray_quotes
from floc_stream.formats.inference.field_names import (
    INDEX_NAME,
    KEY_NAME,
    TIME_NAME,
    VALUE_NAME,
    words,
)
from floc_stream.formats.inference.fields import Kind

_SEPARATORS = "\t;|,"  # The comma loses a tie, as it may be a decimal mark.
_DECLARED = re.compile(r'"?sep=([ -~\t])"?[,;\s]*', re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]|[°%µ].*|\w{1,3}/\w{1,3}|units?|utc", re.IGNORECASE)
_NAMES = (TIME_NAME, KEY_NAME, VALUE_NAME)
_TYPED = {Kind.NUMBER, Kind.DATE}
_LEADING_CELLS = 8  # A row of data has a number or a date within its first cells.
_Rows = list[tuple[int, list[str]]]
"""Pairs of the number of a row's last line, and the row's cells."""
_EDGES = re.compile(rb"(?m)^[ \t]*(?:# +)?|[ \t]+(?=\r?$)")  # A header is often a comment.
_GAP = re.compile(rb"[ \t]+")
_QUOTED_OR_GAP = re.compile(rb'("[^"\n]*")|[ \t]+')
_CLOCK = re.compile(
    rb"\t(?:(?<=\d\t)(?=\d\d?:\d)|(?<=\b[ADFJMNOS][a-z]{2}\t)(?=\d\d?\t\d\d:\d\d:))"
)
_AFTER_CLOCK = re.compile(rb"(?<=:\d\d)\t(?=(?:[AP]M|UTC|GMT|[A-Z]{1,2}[ESD]T)\b)")


@dataclass(frozen=True)
class Export:
    time: str
    keys: tuple[str, ...] = ()
    state: str | None = None
    """The column of a series' own value. The others are attributes, which most series lack."""
    header_line: int = 1
    lines_before: int = 1


def known_export(first_row: list[str]) -> Export | None:
    if first_row[:1] == ["TOA5"]:  # Campbell's loggers: a station, names, units and processing.
        return Export("TIMESTAMP", header_line=2, lines_before=4)
    if first_row[:3] == ["entity_id", "state", "last_changed"]:  # Home Assistant's history.
        return Export("last_changed", ("entity_id",), state="state")
    return None


@dataclass(frozen=True)
class Structure:
    separator: str
    header: list[str]
    lines_before: int
    """How many lines come before the data."""
    sample: list[list[str]]
    """The first cells of each column."""
    short_widths: frozenset[int]
    """Rows with so few cells have left out their last ones, and are not damaged."""
    export: Export | None = None
    split_at_spaces: Callable[[bytes], bytes] | None = None
    """Puts the separator into text whose columns have only spaces between them."""


def find_structure(lines: list[str], has_header: bool | None = None) -> Structure:
    """Infers a delimited file's structure from its first lines.

    `has_header` says that the very first is the header, or that none is.
    """
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    if declared:
        lines = ["\n", *lines[1:]]
    check_columns(1 + max((line.count(each) for line in lines for each in _SEPARATORS), default=0))
    tables = {each: _rows(lines, each) for each in (declared[1] if declared else _SEPARATORS)}
    separator = max(
        tables, key=lambda each: (_rows_of_common_width(tables[each]), _regularity(tables[each]))
    )
    if not _regularity(tables[separator]):
        separator = declared[1] if declared else ","
    if not (rows := tables[separator]):
        raise InputError("there is no table in it")
    is_settled = declared or _fits(separator, rows)
    if not is_settled and (spaced := _spaced_structure(lines, rows, has_header)):
        return spaced
    if separator == "," and _is_one_column_with_commas(rows):
        separator, rows = ";", _rows(lines, ";")
    return _structure(rows, separator, has_header)


def common_widths(widths: Iterable[int]) -> frozenset[int]:
    """The widths that at least ten rows have.

    Rows that were cut off are rare, so many short rows of one width were written that way on
    purpose.
    """
    return frozenset(width for width, count in Counter(widths).items() if count >= 10 and width > 1)


def _fits(separator: str, rows: _Rows) -> bool:
    """Whether this separator gives a plausible table.

    If so, it wins over spaces, which cannot show an empty cell.
    """
    if not (_regularity(rows) and _typed_share(rows)):
        return False
    if separator != ",":
        return True
    # A comma may be the decimal mark of columns between spaces. Then the header has none.
    header = _header_index(rows, _usual_width(rows))
    return len(rows[0][1]) > 1 or (header is not None and len(rows[header][1]) > 1)


def _structure(rows: _Rows, separator: str, has_header: bool | None) -> Structure:
    """Finds the header and a sample of the data, once the separator is known."""
    rows = _first_table(rows)
    width, export = _usual_width(rows), known_export(rows[0][1])
    if export and has_header is None and len(rows) >= export.header_line:
        before, header = export.lines_before, rows[export.header_line - 1][1]
        width = len(header)
    else:
        header_row = _header_index(rows, width) if has_header is None else 0 if has_header else None
        before, header = (0, []) if header_row is None else rows[header_row]
        if header_row is not None:
            before = _end_of_heading(rows, header_row, width)
        if any(header[width:]):
            width = len(header)
    body = [cells for line, cells in rows if line > before and len(cells) <= width]
    short = frozenset(range(3, width)) if export and export.state else common_widths(map(len, body))
    body = [row + [""] * (width - len(row)) for row in body if len(row) in (width, *short)]
    sample = [[row[n] for row in body] for n in range(width)]
    if len(header) == width - 1 and _has_row_names(header, sample):
        header = ["", *header]
    unnamed = [f"column {n + 1}" * any(sample[n]) for n in range(len(header), width)]
    return Structure(separator, header[:width] + unnamed, before, sample, short - {width}, export)


def is_header(cells: list[str], first_header: list[str]) -> bool:
    """Whether a row among the data names columns. A row of error messages does not."""
    names = [cell for cell in cells if cell]
    if len(names) < 2 or any(cell_kind(name) is not Kind.TEXT for name in names):
        return cells == first_header
    return any(name in first_header or TIME_NAME.fullmatch(words(name)) for name in names)


def _first_table(rows: _Rows) -> _Rows:
    """The rows before a second header that names other columns."""
    header: list[str] = []
    data: list[list[str]] = []
    for number, (_, cells) in enumerate(rows):
        leading = cells[:_LEADING_CELLS]
        has_digits = len(cells) > 1 and any(cell[:1].isdigit() for cell in leading)
        if has_digits and not _TYPED.isdisjoint(map(cell_kind, leading)):
            data += [leading] * (len(cells) == len(header))
        elif _is_table(data):
            if cells != header and is_header(cells, header):
                return rows[:number]
        elif _has_known_name(cells) and len(cells) > 1:
            header, data = cells, []
    return rows


def _is_table(rows: list[list[str]]) -> bool:
    """False for a preamble's rows, which each give a setting under a label of their own."""
    kinds = ([cell_kind(cell) for cell in row] for row in rows)
    return len(rows) > 1 and (
        any(each[0] is not Kind.TEXT or _TYPED.issubset(each) for each in kinds)
        or len({row[0] for row in rows}) < len(rows)
    )


def _end_of_heading(rows: _Rows, header: int, width: int) -> int:
    """The last line of the header and of the rows of units or formats below it."""
    typed = [n for n, kind in enumerate(_column_kinds(rows, width)) if kind in _TYPED]
    end = rows[header][0]
    for line, cells in rows[header + 1 : header + 3] if len(typed) > 1 else ():
        found = [cell_kind(cells[n]) for n in typed if n < len(cells)]
        if len(cells) != width or Kind.TEXT not in found or not _TYPED.isdisjoint(found):
            break
        end = line
    return end


def _column_kinds(rows: _Rows, width: int) -> list[Kind]:
    """Each column's kind, judged by the last two thirds of the rows. The first may be titles."""
    full = [cells for _, cells in rows if len(cells) == width]
    return [column_kind(column) for column in zip(*full[len(full) // 3 :], strict=True)]


def _has_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """Whether the first column numbers the rows and is left out of the header, as R writes it."""
    is_numbered = sample[0] == [str(n + 1) for n in range(len(sample[0]))]
    has_more = any(sample[-1]) and len(sample[0]) > 2
    return bool(header) and is_numbered and has_more and not INDEX_NAME.fullmatch(words(header[0]))


def _spaced_structure(lines: list[str], rival: _Rows, has_header: bool | None) -> Structure | None:
    """The structure with spaces as separators, if that finds more dates and numbers than `rival`.

    `rival` holds the rows as the best other separator splits them.
    """
    text, options = "".join(lines).encode(), []
    for keeps_clocks in (True, False):
        split = partial(_spaces_to_tabs, keeps_clocks=keeps_clocks)
        rows = _rows(io.StringIO(split(text).decode()).readlines(), "\t")
        check_columns(max((len(cells) for _, cells in rows), default=0))
        is_table = 2 * _regularity(rows) > len([line for line in lines if line[:1] not in "#\n"])
        if is_table and _typed_share(rows) > _typed_share(rival):
            options.append(
                (
                    _regularity(rows),
                    replace(_structure(rows, "\t", has_header), split_at_spaces=split),
                )
            )
    return max(options, key=lambda option: option[0])[1] if options else None


def _typed_share(rows: _Rows) -> float:
    """The share of the columns that are not text, or 0 if none holds numbers."""
    width = _usual_width(rows)
    found = _column_kinds(rows, width)
    return sum(kind is not Kind.TEXT for kind in found) / width if Kind.NUMBER in found else 0


def _rows(lines: list[str], separator: str) -> _Rows:
    if '"' in (text := "".join(lines)):
        lines = io.StringIO(without_stray_quotes(text.encode(), separator).decode()).readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: _Rows = []
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return rows
        except csv.Error:  # An endless cell, which says nothing of the structure.
            continue
        if any(cells):
            rows.append((reader.line_num, cells))


def _usual_width(rows: _Rows) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _rows_of_common_width(rows: _Rows) -> int:
    """How many rows have a width that many share. A file may hold several tables."""
    widths = [len(cells) for _, cells in rows]
    common = common_widths(widths)
    return max(sum(width in common for width in widths), _regularity(rows))


def _regularity(rows: _Rows) -> int:
    """How many rows have the usual width, or 0 if that is a single column."""
    if not rows or (width := _usual_width(rows)) == 1:
        return 0
    return sum(len(cells) == width for _, cells in rows)


def _is_one_column_with_commas(rows: _Rows) -> bool:
    """Whether what looks like two columns is one column of numbers with decimal commas."""
    (_, first), *others = rows
    joined = [",".join(cells) for _, cells in others]
    is_number = all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in joined)
    return len(first) == 1 and _usual_width(rows) == 2 and is_number


def _header_index(rows: _Rows, width: int) -> int | None:
    """The index of the header row, or None if there is none.

    It is the likeliest of the rows above the data, which may also hold titles, export details and
    units.
    """
    column_kinds = _column_kinds(rows, width)
    start = next((n for n, (_, row) in enumerate(rows) if _is_data(row, column_kinds)), len(rows))
    above = [
        n for n in range(start) if len(rows[n][1]) >= width - 1 and len(rows[n][1]) > width / 2
    ]
    last = rows[start - 1][1] if start else []
    # A short header may name only the first columns.
    if not above and (len(last) > 1 or _has_known_name(last)):
        above = [start - 1]
    if start == len(rows):
        return above[0] if above else 0
    data = [row for _, row in rows[start : start + 20] if len(row) >= len(column_kinds)]
    above = [n for n in above if Kind.DATE not in map(cell_kind, rows[n][1])]
    return max(
        above,
        key=lambda n: (*_header_rank(rows[n][1], column_kinds, data), n),
        default=None,
    )


def _is_data(cells: list[str], column_kinds: list[Kind]) -> bool:
    cells = cells if any(cells[len(column_kinds) :]) else cells[: len(column_kinds)]
    if len(cells) != len(column_kinds) or any(TIME_NAME.fullmatch(words(c)) for c in cells):
        return False
    pairs = [(kind, cell_kind(cell)) for kind, cell in zip(column_kinds, cells, strict=True)]
    if pairs[0][0] is not Kind.TEXT and pairs[0][1] is Kind.TEXT and cells[0][:1].isalpha():
        return False  # A label, as in a row that gives each channel's gain.
    numbers = [
        Kind.NUMBER if units.has_unit_apart(cell) else found
        for (kind, found), cell in zip(pairs, cells, strict=True)
        if kind is Kind.NUMBER
    ]
    if Kind.DATE in column_kinds:
        has_dates = all(found is kind for kind, found in pairs if kind is Kind.DATE)
        return has_dates and (Kind.NUMBER in numbers or not numbers)
    return numbers.count(Kind.NUMBER) > numbers.count(Kind.TEXT)


def _header_rank(cells: list[str], kinds: list[Kind], data: list[list[str]]) -> tuple[int, ...]:
    """Ranks a possible header: nearly full, with a known name, with more names, with fewer units.

    A preamble also has rows such as "Time,09:20" and "Sensor,PT100". So a known name counts only if
    no time follows it, and the column below could be what it names. `data` is the first rows.
    """
    names = {cell for cell in cells if cell_kind(cell) is Kind.TEXT and not _UNIT.fullmatch(cell)}

    def fits(column: int, name: str) -> bool:
        kind = kinds[column]
        if TIME_NAME.fullmatch(name):
            is_label = Kind.CLOCK in map(cell_kind, cells[column + 1 : column + 2])
            return not is_label and (kind is not Kind.NUMBER or _may_be_times(data, column))
        if KEY_NAME.fullmatch(name):
            return kind is Kind.TEXT or data[0][column].isdigit()
        return bool(VALUE_NAME.fullmatch(name))

    has_known_name = any(map(fits, range(len(kinds)), map(words, cells)))
    is_full = sum(map(bool, cells)) >= len(kinds) - 2
    above_readings = [
        name for name, cell in zip(cells, data[0], strict=False) if not cell.isdigit()
    ]
    return (
        is_full,
        has_known_name,
        len(names),
        -sum(map(units.is_known, filter(None, above_readings))),
    )


def _may_be_times(rows: list[list[str]], column: int) -> bool:
    """Whether a column of numbers comes first, or goes one way, or is as large as an epoch time."""
    with suppress(ValueError):
        numbers = [float(row[column].replace(",", ".")) for row in rows]
        is_ordered = len(set(numbers)) > 1 and sorted(numbers) in (numbers, numbers[::-1])
        return column == 0 or is_ordered or min(numbers) > 1e9
    return True


def _has_known_name(cells: Iterable[str]) -> bool:
    return any(pattern.fullmatch(words(name)) for name in cells for pattern in _NAMES)


def _spaces_to_tabs(text: bytes, keeps_clocks: bool) -> bytes:
    """Rewrites columns that are separated by spaces with tabs. No line is added or lost.

    With `keeps_clocks`, a date and its time of day stay one cell.
    """
    text = _EDGES.sub(b"", text)
    if b'"' in text:
        text = _QUOTED_OR_GAP.sub(lambda found: found[1] or b"\t", text)
    else:
        text = _GAP.sub(b"\t", text)
    text = _AFTER_CLOCK.sub(b" ", text)
    return _CLOCK.sub(b" ", text) if keeps_clocks else text
