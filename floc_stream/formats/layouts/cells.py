"""What a format must supply for its layouts to be learnt: a record's cells, and a reader."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from floc_stream.formats.rows import Reading

INT64_MIN, INT64_MAX = -(2**63), 2**63 - 1
Path = tuple[str | int, ...]


class Cell(NamedTuple):
    """A range of a record's bytes that may differ in other records of the same layout."""

    start: int
    end: int
    encoding: int
    """The most permissive kind of step that matches it. Learning may choose a stricter one."""
    path: Path = ()
    """The keys and indexes that lead to its value in the parsed document."""
    size_cell: int = -1
    """The index of the cell that holds the length of the enclosing field; -1 if there is none."""
    integer: int | None = None
    """The integer as it is encoded, even if the parser turns it into a datetime, say."""
    bounds: tuple[int, int] = (INT64_MIN, INT64_MAX)
    """The least and the greatest integer that its type allows."""
    is_unused: bool = False
    """True if the format guarantees that its reader ignores the cell, so it needs no probe."""


@dataclass(frozen=True)
class Sample:
    """One record to learn from: its bytes, its parsed document, and its cells in byte order."""

    data: bytes
    document: Any
    cells: list[Cell]


class UnusualError(Exception):
    """The record may be valid, but no layout can describe it, so the general reader reads it."""


class Dialect(NamedTuple):
    """The parts of layout learning that depend on the format."""

    sample: Callable[[bytes], Sample]
    """Parses a record's value, and finds its cells."""
    read: Callable[[bytes, Any], list[Reading]]
    """The general reader of a key and a document. Its zone is that of `probe_settings`."""
    is_utc: bool
    """True if a time that names no zone is in UTC."""
    special_names: tuple[str, ...] = ()
    """Strings that may change what the reader does. Each is tried in the cells of a name."""
