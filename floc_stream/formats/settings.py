"""Where a record or a file keeps its series, times and values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.naming import OTLP_COUNTER, UNNAMED, Naming, Style, label_expression
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.series import METRIC_LABEL
from floc_stream.errors import InputError
from floc_stream.formats.context import ContextFields
from floc_stream.formats.inference.context.sample import Sample
from floc_stream.formats.registry.settings import RegistrySettings
from floc_stream.settings import Metavar, Names, ZoneSettings

DEFAULT_KEY_FIELD = "key"
DEFAULT_TIME_FIELD = "timestamp"
DEFAULT_VALUE_FIELD = UNNAMED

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
_STYLES: dict[str, Style] = {
    "influx": "tags/field",
    "telegraf": "tags/field",
    "home-assistant": "tags/field",
    "prometheus": "tags",
    "senml": "tags",
    "otlp": "otlp",
}


LabelPattern = Annotated[str, AfterValidator(lambda text: label_expression(text) and text)]


def key_labels(fields: Sequence[str]) -> tuple[str, ...]:
    """The label that each key field or column gives. A lone `key` is the name, and gives none."""
    if list(fields) in ([DEFAULT_KEY_FIELD], [KAFKA_KEY]):
        return ()
    return tuple(field.removeprefix(HEADER_PREFIX).lstrip("@") for field in fields)


@dataclass(frozen=True)
class MemberFields:
    """What rollups need of each record, where that differs from what a plain series needs."""

    labels: tuple[str, ...]
    """Fields to read besides those of the name. A record may lack any of them."""
    needs_name: bool
    """If False, the name is left out, so that a unique key on each record costs nothing."""
    needs_value: bool
    may_lack_value: bool
    needs_buckets: bool
    needs_starts: bool
    """Whether to read since when each counter has counted, in a format that says so."""


class FieldSettings(ZoneSettings):
    key_field: Names = Field(
        (),
        description="A field that names the series, or @key, or @header:NAME. Repeat it to join "
        "several. Else the Kafka key, or a file's key column.",
    )
    time_field: Names = Field(
        (),
        description="The field that holds the time. Else timestamp, if present. Repeat the flag to "
        "join a file's columns, such as a date and a time.",
    )
    time_unit: TimeUnit | None = Field(
        None, description="The unit of epoch times. Else their size tells it."
    )
    value_field: Names = Field(
        (), description="The field to watch, if not value. Repeat it for one series a field."
    )
    label_pattern: Annotated[LabelPattern | None, Metavar("PATTERN")] = Field(
        None, description="Finds labels in a series' name, such as {site}/{unit}/{metric}."
    )

    _members: MemberFields | None = PrivateAttr(None)
    _context: ContextFields = PrivateAttr(ContextFields())
    _sample: Sample | None = PrivateAttr(None)

    @property
    def time_path(self) -> str:
        """Where a record keeps its time. Only a file's columns are joined; here the last wins."""
        return self.time_field[-1] if self.time_field else DEFAULT_TIME_FIELD

    @property
    def members(self) -> MemberFields | None:
        """Set if the records are read for rollups."""
        return self._members

    @property
    def context(self) -> ContextFields:
        """Empty unless the records are read for series that are judged in a context."""
        return self._context

    @property
    def sample(self) -> Sample | None:
        """If set, a reader gives it the fields that make no series, for advice on a context."""
        return None if self.members else self._sample

    def with_sample(self, sample: Sample | None) -> Self:
        copy = self.model_copy()
        copy._sample = sample
        return copy

    @property
    def naming(self) -> Naming:
        """What these settings add to keys that are each a Series already, or have no labels."""
        members = self.members.labels if self.members else ()
        fields = self.context.fields if self.context else None
        return Naming(pattern=self.label_pattern, member_labels=members, context_fields=fields)

    def for_context(self, config: PipelineConfig) -> Self:
        """The settings under which a reader also gives the fields of this config's contexts."""
        contexts = [config.context, *config.contexts]
        return self.with_context(
            ContextFields.of(contexts, config.peering.by if config.peering else ())
        )

    def with_context(self, context: ContextFields) -> Self:
        for name in set(context.fields) & {*self.key_field, *self.time_field}:
            raise InputError(
                f"{name} is a state, a mode or a load, so it cannot also be a --key-field or the"
                " --time-field"
            )
        copy = self.model_copy()
        copy._context = context
        return copy

    def for_rollups(self, rollups: Sequence[Rollup]) -> Self:
        """The settings under which a decoder reads what these rollups need of each record."""
        measures, by = {each.measure for each in rollups}, (n for r in rollups for n in r.by)
        has_patterns = any(rollup.match != ("*",) or rollup.over for rollup in rollups)
        copy = self.model_copy()
        copy._context = ContextFields()  # A rollup's series have none.
        copy._members = MemberFields(
            labels=tuple(sorted({METRIC_LABEL, *by})),
            needs_name=bool(
                "rate" in measures or has_patterns or self.key_field or self.label_pattern
            ),
            needs_value=measures != {"count"} or bool(self.value_field),
            may_lack_value="count" in measures,
            needs_buckets=any(rollup.quantile is not None for rollup in rollups),
            needs_starts="rate" in measures,
        )
        return copy

    def in_format(self, format: Format) -> "FormatSettings":
        """The settings of a decoder that reads these fields from records in this format."""
        own = self.model_dump(include=set(FieldSettings.model_fields))
        settings = FormatSettings.parse(own | {"format": format})
        settings._members, settings._context = self.members, self.context
        return settings.with_sample(self.sample)

    @model_validator(mode="after")
    def _fields_differ(self) -> Self:
        names = [*self.key_field, *(self.time_field or [DEFAULT_TIME_FIELD]), *self.value_field]
        if "" in names or HEADER_PREFIX in self.key_field:
            raise ValueError("a field's or a header's name should not be empty")
        if len(set(names)) < len(names):
            raise ValueError("the key, time and value fields should all have different names")
        return self


class FormatSettings(RegistrySettings, FieldSettings):
    format: Annotated[Format, Metavar("FORMAT")] = Field(
        "json",
        description="How the records are encoded: json, number, influx, telegraf, prometheus, "
        "home-assistant, senml, otlp or registry. inspect tells a topic's; a file's is guessed.",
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
    def naming(self) -> Naming:
        """How this format's decoder names its series."""
        style, labels = _STYLES.get(self.format, "parts"), key_labels(self.key_field)
        naming = replace(
            super().naming, style=style, key_labels=labels, value_fields=self.value_field
        )
        if not self.context:
            return naming
        # Beside a field that is called `value`, it may be the key that names the metric.
        has_own_name = self.value_field not in ((), (DEFAULT_VALUE_FIELD,))
        return replace(
            naming,
            style="senml" if self.format == "senml" else style,
            unit_names="all" if has_own_name else "undivided",
        )

    def for_context(self, config: PipelineConfig) -> Self:
        """Also checks --by, where the flags alone decide which labels the series have."""
        for name in self.naming.lacking(config.peering.by if config.peering else ()):
            keys = (name, *(self.key_field or [KAFKA_KEY]))
            flags = " ".join(f"--key-field {key}" for key in keys)
            raise InputError(
                f"--by {name} is no label of the series. If it is a field, give {flags};"
                f" if it is a part of their names, mark it as {{{name}}} in --label-pattern"
            )
        return super().for_context(config)

    @property
    def counter_suffix(self) -> str:
        """The suffix of the series that the format declares as counters; empty if it cannot."""
        return OTLP_COUNTER if self.format == "otlp" else ""
