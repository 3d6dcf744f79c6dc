"""Where a record or a file keeps its series, times and values."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from floc_stream.formats.registry.settings import RegistrySettings
from floc_stream.settings import Metavar, Names, ZoneSettings

DEFAULT_KEY_FIELD = "key"
DEFAULT_TIME_FIELD = "timestamp"
DEFAULT_VALUE_FIELD = "value"

KAFKA_KEY = "@key"
HEADER_PREFIX = "@header:"

TimeUnit = Literal["s", "ms", "us", "ns"]
Format = Literal[
    "json",
    "number",
    "influx",
    "telegraf",
    "prometheus",
    "home-assistant",
    "senml",
    "otlp",
    "registry",
]

# The field flags that each format has no use for.
_FIXED_SHAPE = ("key_field", "time_field", "time_unit")
_UNUSABLE = {
    "number": ("time_field", "time_unit", "value_field"),
    "influx": ("key_field", "time_field"),
    "telegraf": ("key_field", "time_field"),
    "prometheus": _FIXED_SHAPE,
    "home-assistant": _FIXED_SHAPE,
    "senml": _FIXED_SHAPE,
    "otlp": _FIXED_SHAPE,
}


class FieldSettings(ZoneSettings):
    key_field: Names = Field(
        (),
        description="A field that names the series, or @key, or @header:NAME. Repeat it to join "
        "several. Else the Kafka key, or a file's key column.",
    )
    time_field: Annotated[str | None, Metavar("NAME")] = Field(
        None, min_length=1, description="The field that holds the time. Else timestamp, if present."
    )
    time_unit: TimeUnit | None = Field(
        None, description="The unit of epoch times. Else their size tells it."
    )
    value_field: Names = Field(
        (), description="The field to watch, if not value. Repeat it for one series a field."
    )

    @model_validator(mode="after")
    def _fields_differ(self) -> Self:
        names = [*self.key_field, self.time_field or DEFAULT_TIME_FIELD, *self.value_field]
        if "" in names or HEADER_PREFIX in self.key_field:
            raise ValueError("a field's or a header's name should not be empty")
        if len(set(names)) < len(names):
            raise ValueError("the key, time and value fields should all have different names")
        return self


class FormatSettings(RegistrySettings, FieldSettings):
    format: Annotated[Format, Metavar("FORMAT")] = Field(
        "json",
        description="How the input records are encoded: json, number, influx, telegraf, "
        "prometheus, home-assistant, senml, otlp or registry. The inspect command tells which.",
    )

    @model_validator(mode="after")
    def _format_can_use_fields(self) -> Self:
        for name in _UNUSABLE.get(self.format, ()):
            if getattr(self, name):
                raise ValueError(
                    f"--format {self.format} has no use for --{name.replace('_', '-')}"
                )
        if self.format == "number" and not all(
            name == KAFKA_KEY or name.startswith(HEADER_PREFIX) for name in self.key_field
        ):
            raise ValueError(
                "--format number has no fields: --key-field takes @key or @header:NAME"
            )
        return self

    @property
    def counter_suffix(self) -> str:
        """Ends the name of each series that the format itself marks as a counter, if it can."""
        return "/counter" if self.format == "otlp" else ""
