"""What a column's name and its cells say that it holds."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from floc_stream.files.dates import is_date, iso_clock
from floc_stream.files.numbers import MISSING, is_number

# These match a name as `words` writes it.
TIME_NAME = re.compile(
    r"((event|unix|epoch|utc|local) ?)?(time ?stamp|date ?time|time|date|epoch|ts|datum|zeit"
    r"|zeitstempel)( (utc|unix|epoch|s|sec|seconds|ms|millis|us|ns))?"
)
KEY_NAME = re.compile(
    r"(key|series|sensor|device|host|metric|tag|entity|station|machine|meter|instance|asset)"
    r"( ?(id|name|key))?|id|name"
)
VALUE_NAME = re.compile(r"value|val|reading|wert")
INDEX_NAME = re.compile(r"|unnamed \d+|index|index level \d+|row|no|nr")
REMARK_NAME = re.compile(r"(unit|note|comment|remark|description|flag)s?|uom|status|quality")
_COMPACT_TIME = re.compile(r"\d{8}T\d{4,6}(\.\d+)?(Z|[+-]\d{2,4})?")
_MOST_CELLS = 60


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    """With or without a time of day."""
    CLOCK = auto()
    TEXT = auto()


def words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def cell_kind(text: str) -> Kind:
    if text.lower() in MISSING:
        return Kind.EMPTY
    if len(text) > 100:
        return Kind.TEXT
    if is_number(text):
        return Kind.NUMBER
    if is_date(text) or _COMPACT_TIME.fullmatch(text):
        return Kind.DATE
    return Kind.CLOCK if iso_clock(text) else Kind.TEXT


def column_kind(cells: Sequence[str]) -> Kind:
    """The kind of most cells. Text loses a tie, as titles and units are text in any column."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    counts = Counter(map(cell_kind, filled[:: len(filled) // _MOST_CELLS + 1]))
    return max(Kind, key=lambda kind: counts[kind])
