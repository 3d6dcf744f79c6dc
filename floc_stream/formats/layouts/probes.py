"""Probes: recognisable values that replace a document's own, to show how a reader uses each."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.steps import Cell, Path

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?")
_DATE_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)?", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Epoch seconds in February 2009 and July 2017, from which the first and second probes count.
_WINTER, _SUMMER = 1_234_500_007, 1_500_100_003


class Touched(BaseException):
    """A reader used a Spy. It is a BaseException, so that no `except Exception` swallows it."""


class Spy:
    """Proves that a reader ignores a leaf: it passes `isinstance`, and any other use raises."""

    def __init__(self, leaf: object) -> None:
        object.__setattr__(self, "kind", type(leaf))

    def __getattribute__(self, name: str) -> Any:
        if name == "__class__":
            return object.__getattribute__(self, "kind")
        raise Touched

    def _touched(self, *others: object) -> Any:
        raise Touched

    __eq__ = __ne__ = __hash__ = __bool__ = __repr__ = __str__ = __format__ = _touched
    # Any other operation raises TypeError, which the learner also takes for a use.


class Probe(NamedTuple):
    """A replacement for a leaf, which is one cell's value in the parsed document."""

    leaf: Any
    number: int | float | None = None
    """The number that compiled code would read, if a record held this leaf."""


def is_number(leaf: object) -> bool:
    return type(leaf) in (int, float) or (isinstance(leaf, str) and bool(_NUMBER.fullmatch(leaf)))


def is_date_time(leaf: object) -> bool:
    return isinstance(leaf, str) and bool(_DATE_TIME.fullmatch(leaf))


def is_fractional(leaf: object) -> bool:
    return isinstance(leaf, float) or (isinstance(leaf, str) and "." in leaf)


def lookalike(cell: Cell, leaf: Any, index: int, is_second: bool) -> Probe | None:
    """A probe of the leaf's type and form, which differs from that of every other cell.

    It is valid as a time, a value or a name wherever the leaf is, so numbers are recent epoch
    times, in the unit that the leaf's magnitude implies. `is_second` selects a second, different
    probe. Returns None for a leaf of any other type.
    """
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
    """A probe for a piece of a name, which is unique to the cell.

    Unless `is_plain`, it holds all the punctuation of `byte_set`, outer spaces and a combining
    accent. That exposes a reader which escapes, trims or normalises the name.
    """
    punctuation = bytes(
        b for b in range(128) if steps.NAME_BYTES[byte_set, b] and not chr(b).isalnum()
    )
    return Probe(f"Zq{index}qZ" if is_plain else f" Zq{index}{punctuation.decode()}e\u0301qZ ")


def for_value(cell: Cell, leaf: Any, index: int) -> Probe:
    """A probe for a value, which exposes a reader that depends on a number's sign or type.

    It is negative if the cell's type allows that. In JSON, it is a float where the leaf is an
    integer, and the reverse.
    """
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
