"""What a format tells about one record, for its layout to be learnt."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from floc_stream.formats.rows import Reading

INT64_MIN, INT64_MAX = -(2**63), 2**63 - 1
Path = tuple[str | int, ...]


class Cell(NamedTuple):
    """Some bytes that may differ in other records of the same layout."""

    start: int
    end: int
    encoding: int
    """One of `steps`' kinds: the widest that reads it."""
    path: Path = ()
    """Where the parsed document has it."""
    size_cell: int = -1
    """The cell that holds the size of the part that it lies in, if any."""
    integer: int | None = None
    """The whole number that is written there, whatever the parser makes of it."""
    bounds: tuple[int, int] = (INT64_MIN, INT64_MAX)
    """The whole numbers that its type allows."""
    is_unused: bool = False
    """The format vouches that its reader never looks at it."""


@dataclass(frozen=True)
class Sample:
    data: bytes
    document: Any
    cells: list[Cell]


class UnusualError(Exception):
    """The record may be valid, but no layout can stand for it."""


class Dialect(NamedTuple):
    sample: Callable[[bytes], Sample]
    read: Callable[[bytes, Any], list[Reading]]
    """Takes a key and a document. Unless `is_utc`, its zone is one that is never UTC."""
    is_utc: bool
    special_names: tuple[str, ...] = ()
    """Names that the reader treats unlike other names."""
