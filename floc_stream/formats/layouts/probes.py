"""Stand-ins for a document's cells, which show what a reader does with each."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.cells import Cell, Path

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?")
_DATE_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)?", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WINTER, _SUMMER = 1_234_500_007, 1_500_100_003


class Touched(BaseException):
    """No reader's `except Exception` may swallow it."""


class Spy:
    """Has a leaf's type, and raises Touched at any other use."""

    def __init__(self, leaf: object) -> None:
        object.__setattr__(self, "kind", type(leaf))

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":
            return object.__getattribute__(self, "kind")
        raise Touched

    def _touched(self, *others: object) -> Any:
        raise Touched

    __eq__ = __ne__ = __hash__ = __bool__ = __repr__ = __str__ = __format__ = _touched
    # Any other operation on it is a TypeError, which counts the same.


class Probe(NamedTuple):
    leaf: Any
    number: int | float | None = None
    """The number that a record would hold for it."""


def is_number(leaf: object) -> bool:
    return type(leaf) in (int, float) or (isinstance(leaf, str) and bool(_NUMBER.fullmatch(leaf)))


def is_date_time(leaf: object) -> bool:
    return isinstance(leaf, str) and bool(_DATE_TIME.fullmatch(leaf))


def is_fractional(leaf: object) -> bool:
    return isinstance(leaf, float) or (isinstance(leaf, str) and "." in leaf)


def lookalike(cell: Cell, leaf: Any, index: int, is_second: bool) -> Probe | None:
    """Unlike any other cell's, and as good a time, value or name as the leaf itself is."""
    seconds = (_SUMMER if is_second else _WINTER) + 7919 * index
    if isinstance(leaf, datetime) and cell.integer:
        moment = (_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=leaf.tzinfo)
        per_second = round(cell.integer / (leaf.replace(tzinfo=UTC) - _EPOCH).total_seconds())
        return Probe(moment, seconds * per_second)
    if is_date_time(leaf):
        zone = "Z" if leaf[-1] == "Z" or leaf[-6] in "+-" else ""
        return Probe(
            f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{zone}", seconds * 10**6
        )
    if is_number(leaf):
        scale = 1000 ** sum(
            leaf == leaf and abs(Decimal(leaf)) >= 10**power for power in (11, 14, 17)
        )
        number = seconds * scale + (0.25 if is_fractional(leaf) else 0)
        return Probe(type(leaf)(number), number)
    return for_name(index, 0, is_plain=True) if isinstance(leaf, str) else None


def for_name(index: int, byte_set: int, is_plain: bool = False) -> Probe:
    """Unless it is plain, it holds every sign that a name of this set may hold."""
    punctuation = bytes(
        b for b in range(128) if steps.NAME_BYTES[byte_set, b] and not chr(b).isalnum()
    )
    return Probe(f"Zq{index}qZ" if is_plain else f" Zq{index}{punctuation.decode()}e\u0301qZ ")


def for_value(cell: Cell, leaf: Any, index: int) -> Probe:
    """Negative, and for JSON of the other type of number."""
    is_float = isinstance(leaf, float) != (cell.encoding == steps.DECIMAL)
    number = -3.5 - index if is_float else -3 - index
    number = abs(number) if cell.bounds[0] >= 0 else number
    return Probe(str(number) if isinstance(leaf, str) else number, number)


def leaf_at(document: Any, path: Path) -> Any:
    for step in path:
        document = document[step] if _is_indexed(document, step) else getattr(document, str(step))
    return document


def put_leaf(document: Any, path: Path, leaf: object) -> None:
    owner, step = leaf_at(document, path[:-1]), path[-1]
    if _is_indexed(owner, step):
        owner[step] = leaf
    else:
        setattr(owner, str(step), leaf)


def _is_indexed(node: object, step: str | int) -> bool:
    return isinstance(step, int) or isinstance(node, dict)
