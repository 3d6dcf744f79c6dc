"""Follow-ups: how each published change stands, from its event until it is over.

They are the one verdict that `alert`, `scan`, the report and the look-up repeat. They are no
events, and go to a topic of their own.
"""

from typing import Literal, cast

import msgspec
import numpy as np

from floc_stream.detection.adaptive.judge import score_of
from floc_stream.detection.followed import STATUS_NAMES
from floc_stream.engine.alarms import decimals_for, event_id
from floc_stream.engine.events import finite_or_none, rfc3339
from floc_stream.kinds import KIND_NAMES
from floc_stream.text import series_name

ChangeStatus = Literal["open", "recovered", "new_normal"]

ChartPoint = tuple[float, float, float, float, float, float, float]
"""Epoch seconds; the mean, least and most of the readings from then until the next point; and
what was expected, with the low and the high edge of its band."""


class Latest(msgspec.Struct, frozen=True, gc=False):
    """A series' latest reading, or a counter's rate."""

    at: str
    value: float | None
    expected: float | None
    """What it would read had the change not happened."""


class FollowUp(msgspec.Struct, frozen=True, gc=False):
    """Each one is whole, so that a change's latest follow-up is all that a reader needs."""

    change: str
    """The id of the change's event."""
    key: str
    timestamp: str
    """The event time at which this was decided. The first has that of the change's event."""
    status: ChangeStatus
    score: float | None
    """The change's highest so far."""
    is_growing: bool
    """True until the change has shown that it has stopped."""
    latest: Latest
    chart: list[ChartPoint] = []
    """From before the onset until now. It is empty for a silence."""
    schema_version: int = 1


def follow_ups_topic(events_topic: str) -> str:
    return f"{events_topic}-follow-ups"


def follow_up_of(change: np.void, key: bytes, topic: str | None) -> FollowUp:
    """From a FOLLOWED. `topic` is the one that the change's event id covers."""
    kind, at = KIND_NAMES[change["type"]], rfc3339(int(change["latest_time"]))
    value, expected = (finite_or_none(change[f"latest_{name}"]) for name in ("value", "expected"))
    return FollowUp(
        change=event_id(topic, key, kind, int(change["time"]), int(change["index"])),
        key=series_name(key),
        timestamp=at if change["is_told"] else rfc3339(int(change["time"])),
        status=cast(ChangeStatus, STATUS_NAMES[change["status"]]),
        score=finite_or_none(round(score_of(float(change["ratio"])), 1)),
        is_growing=bool(change["is_growing"]),
        latest=Latest(at, value, expected),
        chart=_chart_of(change),
    )


def _chart_of(change: np.void) -> list[ChartPoint]:
    points = change["chart"][: change["points"]]
    mean, least, most, expected = (
        change["level"] + points[name].astype(float)
        for name in ("mean", "least", "most", "expected")
    )
    low, high = expected - points["below"], expected + points["above"]
    values = np.column_stack([mean, least, most, expected, low, high])
    if not len(points) or not np.isfinite(values).all():
        return []
    decimals = min(decimals_for(values), 300)
    rows = np.column_stack([points["time"] // 1000 / 1000, values.round(decimals)])
    return list(map(tuple, rows.tolist()))
