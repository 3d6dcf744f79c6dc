"""What the tracker knows. All of it can be stored as JSON. Times are epoch seconds."""

import re
from datetime import datetime
from typing import Any, Literal

import msgspec

from floc_stream.errors import InputError

Label = tuple[str, str]
Severity = Literal["info", "warning", "critical"]

_PART = "\0"  # Begins the name of a label that stands for a part of a series' name.
FLAT_NAME: Label = (_PART, "")
"""Shared by the series whose names have no parts, such as the columns of one file."""

_SLACK_SECONDS, _SLACK_RECORDS = 60.0, 5


class Notice(msgspec.Struct, gc=False):
    """An event, as far as grouping reads it."""

    id: str
    key: str
    type: str
    timestamp: str
    index: int
    onset_timestamp: str | None = None
    onset_index: int | None = None
    labels: dict[str, str] = {}
    ends: str | None = None
    sketch: list[tuple[float, float]] = []
    score: float | None = None
    # Filled in by `read_notice`.
    whole: bytes = b""
    time: float = 0.0
    onset: float = 0.0
    interval: float = 0.0
    """Between the series' records; 0 if the event does not show it."""

    @property
    def slack(self) -> float:
        """How far off its onset may be."""
        return max(_SLACK_SECONDS, _SLACK_RECORDS * self.interval, (self.time - self.onset) / 2)


_decode_notice = msgspec.json.Decoder(Notice).decode


def read_notice(event: bytes) -> Notice:
    """From an event's JSON."""
    try:
        notice = _decode_notice(event)
        notice.time = datetime.fromisoformat(notice.timestamp).timestamp()
        onset = notice.onset_timestamp or notice.timestamp
        notice.onset = min(datetime.fromisoformat(onset).timestamp(), notice.time)
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"not a change event: {error}") from None
    times = [time for time, _ in notice.sketch[-6:]]
    if len(times) > 1:
        notice.interval = max((times[-1] - times[0]) / (len(times) - 1), 0.0)
    elif notice.onset_index is not None and notice.index > notice.onset_index:
        notice.interval = (notice.time - notice.onset) / (notice.index - notice.onset_index)
    notice.whole, notice.sketch = event, []
    return notice


class Movement(msgspec.Struct, array_like=True, gc=False):
    """A stretch of time for which a series was out of the ordinary."""

    start: float
    end: float
    """When its events ended; until they do, when it will count as the new normal."""
    octaves: float = 0.0
    """Of its highest score."""
    is_unscored: bool = False
    """One of its changes came with no score."""


class Series(msgspec.Struct, array_like=True, gc=False):
    labels: tuple[Label, ...]
    """Its own, or else its name's parts."""
    incident: str | None = None
    """The latest that it was in."""
    open_events: tuple[str, ...] = ()
    """The ids of those in that incident which nothing has ended."""
    is_down: bool = False
    """It is stuck or silent, which is no new normal."""
    heard: float = 0.0
    movement: Movement | None = None
    """Its latest in that incident."""


def labels_of(key: str, own: dict[str, str]) -> tuple[Label, ...]:
    if own:
        return tuple(sorted(own.items()))
    parts = re.split("/" if "/" in key else r"[.:]", key, maxsplit=7)
    if len(parts) > 1:
        return tuple((f"{_PART}{place}", part) for place, part in enumerate(parts))
    stem = re.split(r"[-_ ]", key)[0]
    return (FLAT_NAME,) if stem == key else (FLAT_NAME, (f"{_PART}stem", stem))


def is_own(label: Label) -> bool:
    return not label[0].startswith(_PART)


def scope_text(scope: tuple[Label, ...]) -> str:
    """Such as "line=l4", or "pump-7/*" for parts of names. Empty for all series."""
    if own := [f"{name}={value}" for name, value in filter(is_own, scope)]:
        return ", ".join(own)
    parts = {name[1:]: value for name, value in scope if name != _PART}
    if "stem" in parts:
        return f"{parts['stem']}*"
    places = range(max(max(map(int, parts), default=0), 1) + 1)
    return "/".join(parts.get(str(place), "*") for place in places) if parts else ""


class Case(msgspec.Struct):
    """The tracker's record of one incident."""

    id: str
    opened_at: float
    onset: float
    slack: float
    lead: tuple[Label, ...]
    """The labels of the series that opened it."""
    scope: tuple[Label, ...]
    """The labels that explain it, the most telling first."""
    shared: tuple[Label, ...]
    series_count: int = 0
    fleet_count: int = 0
    """The known series that have the scope's labels."""
    open_series: int = 0
    down_series: int = 0
    events: list[tuple[float, str, str]] = []
    """The first to move: each one's onset, series and JSON."""
    active_at: float = 0.0
    hold: float = 0.0
    resolved_at: float | None = None
    has_reopened: bool = False
    merged_into: str | None = None
    opening_labels: dict[str, str] | None = None
    """Set when it is first made known."""
    told_status: str | None = None
    """What receivers were last told."""
    score: float = 0.0
    warning_at: float | None = None
    critical_at: float | None = None


class Reached(msgspec.Struct):
    warning: str | None = None
    critical: str | None = None


class Incident(msgspec.Struct):
    """schemas/incident.schema.json describes each field."""

    schema_version: int
    id: str
    status: Literal["open", "resolved"]
    opened_at: str
    resolved_at: str | None
    summary: str
    labels: dict[str, str]
    series_count: int
    events: list[dict[str, Any]]
    opening_labels: dict[str, str]
    merged_into: str | None
    # The defaults are for an incident that an older release published.
    score: float = 60.0
    severity: Severity = "warning"
    reached: Reached = msgspec.field(default_factory=Reached)

    def __post_init__(self) -> None:
        if self.severity != "info" and self.reached.warning is None:
            self.reached.warning = self.opened_at
