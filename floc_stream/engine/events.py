"""The engine's output: one event a change."""

import hashlib
import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from floc_stream.detection.method import JUMP, NO_INDEX
from floc_stream.engine.observations import EARLIEST_TIME
from floc_stream.text import series_name

SCHEMA_VERSION = 1
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Line:
    """A fitted line: its level at the change, and its slope in units a second."""

    level: float | None
    slope: float | None


@dataclass(frozen=True)
class Source:
    """A Kafka record's place."""

    topic: str
    partition: int
    offset: int


@dataclass(frozen=True)
class ChangeEvent:
    """A change in one series. schemas/change-event.schema.json describes each field."""

    schema_version: int
    id: str
    key: str
    type: Literal["jump", "kink"]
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


def rfc3339(microseconds: int) -> str:
    moment = EPOCH + timedelta(microseconds=max(microseconds, EARLIEST_TIME))
    return moment.isoformat().replace("+00:00", "Z")


def event_from_alarm(
    alarm: np.void, key: bytes, decided_index: int, source: Source | None
) -> ChangeEvent:
    time, index = int(alarm["time"]), int(alarm["index"])
    has_onset = alarm["onset_index"] != NO_INDEX
    identity = json.dumps([source.topic if source else None, key.hex(), time, index])
    return ChangeEvent(
        schema_version=SCHEMA_VERSION,
        id=hashlib.sha256(identity.encode()).hexdigest()[:32],
        key=series_name(key),
        type="jump" if alarm["type"] == JUMP else "kink",
        direction="up" if alarm["direction"] > 0 else "down",
        timestamp=rfc3339(time),
        index=index,
        decided_index=decided_index,
        onset_timestamp=rfc3339(int(alarm["onset_time"])) if has_onset else None,
        onset_index=int(alarm["onset_index"]) if has_onset else None,
        size=_finite(alarm["size"]),
        type_probability=_finite(alarm["type_probability"]),
        statistic=_finite(alarm["statistic"]),
        threshold=_finite(alarm["threshold"]),
        noise=_finite(alarm["noise"]),
        before=_line(alarm["before_level"], alarm["before_slope"]),
        after=_line(alarm["after_level"], alarm["after_slope"]),
        source=source,
    )


def _finite(estimate: float) -> float | None:
    return float(estimate) if math.isfinite(estimate) else None


def _line(level: float, slope: float) -> Line | None:
    return Line(_finite(level), _finite(slope)) if math.isfinite(level) else None
