"""The form in which every kind of file hands over its cells, and what kind they are."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Protocol

import pyarrow as pa

from floc_stream.files.tables.dates import is_date, iso_clock
from floc_stream.files.tables.numbers import MISSING, is_number
from floc_stream.files.tables.units import is_quantity, repeats_a_unit
from floc_stream.formats.inference.fields import Kind

Table = Mapping[int, pa.Array]
"""Columns by their index in the header. Text is trimmed, and never null."""
_COMPACT_TIME = re.compile(r"\d{8}T\d{4,6}(\.\d+)?(Z|[+-]\d{2,4})?")
_MOST_CELLS = 60


class WholeFile(Protocol):
    def __call__(self, indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        """Read some columns anew, as text, for a question that only later rows can settle.

        If `waits` is false, it stops at the last row that an open pipe has brought so far.
        """


@lru_cache(1 << 16)  # Finding a table's structure asks about the same cells several times.
def cell_kind(text: str) -> Kind:
    if text.lower() in MISSING:
        return Kind.EMPTY
    if len(text) > 100:
        return Kind.TEXT
    if is_number(text):
        return Kind.NUMBER
    if is_date(text) or _COMPACT_TIME.fullmatch(text):
        return Kind.DATE
    if is_quantity(text):
        return Kind.NUMBER
    return Kind.CLOCK if iso_clock(text) else Kind.TEXT


def column_kind(cells: Sequence[str]) -> Kind:
    """The kind of most cells. Text loses a tie, as titles and units are text in any column."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    filled = filled[:: len(filled) // _MOST_CELLS + 1]
    counts = Counter(map(cell_kind, filled))
    kind = max(Kind, key=lambda kind: counts[kind])
    return Kind.NUMBER if kind is Kind.TEXT and repeats_a_unit(filled) else kind
