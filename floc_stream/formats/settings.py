"""Where a record or a file keeps its series, times and values."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from floc_stream.formats.registry.settings import RegistrySettings
from floc_stream.settings import Metavar, Names, ZoneSettings

DEFAULT_KEY_FIELD = "key"
DEFAULT_TIME_FIELD = "timestamp"
DEFAULT_VALUE_FIELD = "value"


class FieldSettings(ZoneSettings):
    key_field: Annotated[str | None, Metavar("NAME")] = Field(
        None,
        min_length=1,
        description="The field that names the series. Else the Kafka key, or a file's key column.",
    )
    time_field: Annotated[str | None, Metavar("NAME")] = Field(
        None, min_length=1, description="The field that holds the time. Else timestamp, if present."
    )
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        None, description="The unit of epoch times. Else their size tells it."
    )
    value_field: Names = Field(
        (), description="The field to watch, if not value. Repeat it for one series a field."
    )

    @model_validator(mode="after")
    def _fields_differ(self) -> Self:
        names = [self.key_field, self.time_field or DEFAULT_TIME_FIELD, *self.value_field]
        if len(set(names)) < len(names):
            raise ValueError("the key, time and value fields should all have different names")
        return self


class FormatSettings(RegistrySettings, FieldSettings):
    format: Literal["json"] = Field("json", description="How the input records are encoded.")

    @property
    def counter_suffix(self) -> str:
        """Ends the name of each series that the format itself marks as a counter, if it can."""
        return ""
