"""The base of every group of settings, and the value types that groups share.

A field is a setting's one definition: its flag, its FLOC_* variable, its config file key and its
help text all derive from it.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
)

from floc_stream.errors import InputError

UNIT_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
UNIT_SECONDS["y"] = 365.25 * UNIT_SECONDS["d"]


@dataclass(frozen=True)
class Metavar:
    """What help text calls a setting's value."""

    name: str


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], spell: Callable[[str], str] = str) -> Self:
        """Validate `values`. Errors name a setting as `spell` writes it, and never its value."""
        try:
            return cls(**values)
        except ValidationError as error:
            problems = [_describe(dict(problem), spell) for problem in error.errors()]
            raise InputError("; ".join(dict.fromkeys(problems))) from None


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _describe(problem: dict[str, Any], spell: Callable[[str], str]) -> str:
    message = str(problem["msg"]).removeprefix("Value error, ")
    if not problem["loc"]:
        return message
    name = spell(str(problem["loc"][0]))
    if problem["type"] == "missing":
        return f"{name} is required"
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a setting"
    return f"{name}: {message[0].lower()}{message[1:]}"


def to_seconds(duration: object) -> object:
    """Read a duration such as 90d, 15m or 2.5 (seconds)."""
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*(ms|[smhdwy]?)\s*", duration.lower())
    if match is None:
        raise ValueError("should be seconds, or a number with ms, s, m, h, d, w or y, such as 15m")
    return float(match[1]) * UNIT_SECONDS[match[2]]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be an IANA time zone, such as UTC or Europe/Berlin") from None
    return name


def is_http_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        has_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:  # Its message would quote the URL, which may be secret.
        return False
    return bool(has_address) and text.isprintable()


def _as_several(value: object) -> object:
    return (value,) if isinstance(value, str) else value


Duration = Annotated[float, Field(gt=0), BeforeValidator(to_seconds), Metavar("DURATION")]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_several), Metavar("NAME")]
"""A setting whose flag repeats. Its variable holds the names with commas between."""


class ZoneSettings(Settings):
    timezone: Annotated[str, AfterValidator(_known_zone), Metavar("ZONE")] = Field(
        "UTC", description="The zone of times that name none. A season follows it too."
    )


def reveal(secret: SecretStr | None) -> str:
    """A secret setting's text, or an empty one if it is not set."""
    return secret.get_secret_value() if secret else ""
