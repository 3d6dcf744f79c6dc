"""The engine's output: an event for each change."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME

SCHEMA_VERSION = 1
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Line:
    """A fitted line: its level at the change, and its slope in units per second."""

    level: float | None
    slope: float | None


@dataclass(frozen=True)
class Source:
    """The topic, partition and offset of a Kafka record."""

    topic: str
    partition: int
    offset: int


@dataclass(frozen=True)
class EventContext:
    """How a series' unit stood at an event."""

    peers: int | None
    given: list[str] = field(hash=False)
    started_at: str | None
    mode: str | None
    mode_changed_at: str | None


@dataclass(frozen=True)
class ChangeEvent:
    """A change in one series. schemas/change-event.schema.json describes each field."""

    schema_version: int
    id: str
    key: str
    type: str
    direction: Literal["up", "down"]
    timestamp: str
    index: int
    decided_index: int
    onset_timestamp: str | None
    onset_index: int | None
    size: float | None
    type_probability: float | None
    statistic: float | None
    threshold: float | None
    noise: float | None
    before: Line | None
    after: Line | None
    source: Source | None
    labels: dict[str, str] = field(default_factory=dict, hash=False)
    summary: str = ""
    relative_size: float | None = None
    ends: str | None = None
    reaches_limit_at: str | None = None
    sketch: list[list[float]] = field(default_factory=list, hash=False, repr=False)
    score: float | None = None
    is_rate: bool = False
    interval: float | None = None
    follows: str | None = None
    eases: str | None = None
    is_young: bool = False
    min_severity: Severity | None = None
    basis: str = "history"
    context: EventContext | None = None
    reaches_limit_between: list[str] | None = field(default=None, hash=False)


def rfc3339(microseconds: int) -> str:
    moment = EPOCH + timedelta(microseconds=min(max(microseconds, EARLIEST_TIME), LATEST_TIME))
    return moment.isoformat().replace("+00:00", "Z")


def finite_or_none(number: float | None) -> float | None:
    """JSON has no NaN and no infinity, so such a number is published as null."""
    return float(number) if number is not None and math.isfinite(number) else None
