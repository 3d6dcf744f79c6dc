"""The settings that say how to read a file, where its content does not show that."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from floc_stream.formats.settings import FieldSettings, Format, FormatSettings
from floc_stream.settings import Metavar, Names


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError("should be a text encoding, such as utf-8, cp1252 or shift_jis") from None
    return name


_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d"}


def _usable_pattern(pattern: str) -> str:
    """Also spells out the directives that C's strptime has, and Python's lacks."""
    pattern = re.sub("%-?(.)", lambda each: _SHORTHANDS.get(f"%{each[1]}", f"%{each[1]}"), pattern)
    try:
        moment = datetime.strptime(datetime(2001, 2, 3, 4, 5, 6, 7, UTC).strftime(pattern), pattern)
    except (ValueError, re.error):
        moment = None
    if moment in (None, datetime(1900, 1, 1)):
        raise ValueError("should be a strptime pattern, such as '%d.%m.%Y %H:%M:%S'")
    return pattern


_TOPIC: Any = FormatSettings.model_fields


class FileSettings(FieldSettings):
    format: Format = _TOPIC["format"]
    sheet: Names = Field((), description="A workbook's sheet to read. Else all that hold a table.")
    encoding: Annotated[Annotated[str, AfterValidator(_known_encoding)] | None, Metavar("NAME")] = (
        Field(None, description="The file's text encoding, such as cp1252. Else it is detected.")
    )
    header_row: int | None = Field(
        None, ge=0, description="The line or sheet row of the header, from 1. 0 if there is none."
    )
    time_format: Annotated[
        Annotated[str, AfterValidator(_usable_pattern)] | None, Metavar("PATTERN")
    ] = Field(
        None,
        description="A strptime pattern for a file's times, such as '%d.%m.%Y %H:%M'. Several "
        "columns are joined by spaces.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/2026."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark in numbers such as 1,234. Else the file tells it."
    )
    spreadsheet_dates: bool = Field(
        False, description="Read times such as 46027.5 as a spreadsheet's day numbers."
    )
