"""Values and series names as producers write them."""

import math
import reprlib
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from uuid import UUID

from floc_stream.engine.context.words import value_of
from floc_stream.errors import InputError
from floc_stream.formats.records import Headers

MISSING_WORDS = ("", "null", "none", "na", "n/a", "unavailable", "unknown")


def to_number(value: object) -> float:
    """Read a number, or text that holds one. A missing value is NaN."""
    if value is None or (isinstance(value, str) and value.strip().lower() in MISSING_WORDS):
        return math.nan
    if isinstance(value, int | float | str | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.nan  # Like 1e999, which reads as an infinity.
        except ValueError:
            pass
    raise InputError(f"{quoted(value)} is not a number")


def to_state(value: object) -> float:
    """Read a state or a mode: whatever `to_number` reads, and also a boolean or a word."""
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and value.strip().lower() not in MISSING_WORDS:
        return value_of(value)
    return to_number(value)


def bare_number(value: bytes, convert: Callable[[str], float] = to_number) -> float:
    # Firmware written in C often sends the string's terminator too.
    text = value.decode("utf-8-sig", "replace").removesuffix("\0").strip()
    return convert(text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text)


def number_or_none(content: object) -> float | None:
    try:
        return to_number(content)
    except InputError:
        return None


def to_key(name: object) -> bytes:
    """Read a series' name from a field."""
    if isinstance(name, bytes):
        return name
    if isinstance(name, date):
        return name.isoformat().encode()
    if isinstance(name, str | int | Decimal | UUID) and not isinstance(name, bool):
        return str(name).encode(errors="backslashreplace")
    raise InputError(f"{quoted(name)} is neither text nor a whole number")


def field_key(key: bytes, field: str) -> bytes:
    """The series of one value field, where a record or a row has several."""
    return key + b"/" + to_key(field)


def header(headers: Headers, name: str) -> bytes | None:
    """The last header of that name, as in Kafka's own client."""
    for each, content in reversed(headers):
        if each == name:
            return content
    return None


def quoted(value: object) -> str:
    """A user's value in a message: short, and on one line."""
    shortener = reprlib.Repr()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 1, 60, 60
    return shortener.repr(value)
