"""The settings that say how to read a file, where its content does not show that."""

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


_TOPIC: Any = FormatSettings.model_fields


class FileSettings(FieldSettings):
    format: Format = _TOPIC["format"]
    sheet: Names = Field((), description="A workbook's sheet to read. Else all that hold a table.")
    encoding: Annotated[Annotated[str, AfterValidator(_known_encoding)] | None, Metavar("NAME")] = (
        Field(None, description="The file's text encoding, such as cp1252. Else it is detected.")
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
