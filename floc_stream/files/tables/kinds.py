"""What a column's name and its cells say that it holds."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from floc_stream.files.tables.dates import is_date, iso_clock
from floc_stream.files.tables.numbers import MISSING, is_number
from floc_stream.files.tables.units import is_quantity, repeats_a_unit
from floc_stream.formats.inference.field_names import MOMENT, SCOPE, SERIES, TIME

_MOMENT, _TIME, _SERIES, _SCOPE = ("|".join(sorted(each)) for each in (MOMENT, TIME, SERIES, SCOPE))

# These match a name as `words` writes it.
TIME_NAME = re.compile(
    rf"((event|unix|epoch|utc|local) ?)?(time stamp|date time|{_MOMENT})"
    r"( (utc|unix|epoch|s|sec|seconds|ms|millis|us|ns))?"
)
CALENDAR_NAME = re.compile(r"\b(date|datum|day|month|year|yr|jahr|period|y{2,4}mm\w*)\b")
TIME_WORD = re.compile(rf"{CALENDAR_NAME.pattern}|\b({TIME_NAME.pattern}|{_TIME})\b")
CLOCK_NAME = re.compile(r"(time|zeit|uhrzeit|hour|heure|hora|tid|hhmm(ss)?)( (utc|local|of day))?")
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
KEY_NAME = re.compile(rf"(key|{_SERIES})( ?(id|name|key))?|id|name")
SCOPE_NAME = re.compile(rf"({_SCOPE})( ?(id|name|code))?")
VALUE_NAME = re.compile(r"value|val|reading|wert")
INDEX_NAME = re.compile(r"|unnamed \d+|index|index level \d+|row|no|nr|record|rownames")
CODE_NAME = re.compile(r"(.* )?(id|no|nr|number|seq|sequence|serial|code|cd)")
ZONE_NAME = re.compile(r"(.* )?(tz|time ?zone|zeitzone|(utc|gmt) offset)( .*)?")
REMARK_NAME = re.compile(
    r"(unit|note|comment|remark|description|message)s?|uom|.*\b(flags?|status|quality|qc)"
)
STATUS_WORD = re.compile(
    r"ok(ay)?|good|bad|normal|on|off|true|false|yes|no|valid|invalid|warn(ing)?|error|fault|alarm"
    r"|fail(ed)?|pass(ed)?|run(ning)?|stop(ped)?|idle|open|closed|auto|manual",
    re.IGNORECASE,
)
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
    """A column's name in lower case, with single spaces for its punctuation and underscores."""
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
