"""One series' chart, events and suppressed changes. The page unpacks them when it shows them."""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from floc_stream.detection.method import IS_JUDGED, IS_PLANNED, Suppressed
from floc_stream.engine.context.words import word_of
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.summary import change_text, size_text
from floc_stream.report.collector import Change, Series
from floc_stream.report.points import Axis, points_of, warm_ups
from floc_stream.report.recording import IS_RATE, is_in_context
from floc_stream.text import printable

_MOST_WINDOWS = 1000


@dataclass
class Allotment:
    """How much of one series the page has room for."""

    points: int = 0
    changes: list[Change] = field(default_factory=list)
    raw: list[tuple[int, int]] = field(default_factory=list)
    """The first and the last index of each stretch whose records are all drawn."""
    suppressed: list[np.void] = field(default_factory=list)


def details_of(series: Series, rows: np.ndarray, allotment: Allotment) -> str:
    """One series' details as JSON, deflated and then encoded in base64."""
    axis = Axis(rows)
    changes = sorted(allotment.changes, key=lambda change: change.event.index)
    details: dict[str, Any] = {
        "isTime": axis.is_time,
        "isRate": bool(rows["flags"][-1] & IS_RATE),
        "limit": series.settings.limit,
        "changes": [_change(change, axis) for change in changes],
        "suppressed": [_suppressed(row, axis) for row in allotment.suppressed],
    }
    if allotment.points:
        raw = [slice(axis.row_of(first), axis.row_of(last) + 1) for first, last in allotment.raw]
        details["points"] = points_of(rows, axis, allotment.points, raw)
        details["warming"], details["planned"] = warm_ups(rows, axis), _planned(series, axis)
        if is_in_context(rows):
            details |= _context(series, rows, axis)
    text = json.dumps(details, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def seconds_of(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


def _context(series: Series, rows: np.ndarray, axis: Axis) -> dict[str, Any]:
    """The stretches that were not judged, by their reason, and the starts and changes of mode."""

    def position(time: int) -> float:
        return time / 1e6 if axis.is_time else int(np.argmax(rows["time"] >= time))

    words, reasons = series.reason_words, rows["reason"]
    return {
        "unjudged": {
            words[reason]: axis.spans_where(reasons == reason)
            for reason in np.unique(reasons).tolist()
            if reason not in (IS_JUDGED, IS_PLANNED)  # Planned windows have their own shade.
        },
        "starts": list(map(position, series.starts)),
        "modes": [
            [position(time), printable(word_of(mode))] for time, mode in series.mode_changes.items()
        ],
    }


def _change(change: Change, axis: Axis) -> dict[str, Any]:
    event, ending, follow_up = change.event, change.ending, change.follow_up
    if ending and follow_up and follow_up.status != "recovered":
        follow_up = None  # A stuck value or a noise may end after it has ceased to be followed.
    return {
        "type": event.type,
        "name": change_text(event),
        "summary": printable(event.summary),
        "size": size_text(event),
        "score": change.score,
        "eases": event.eases is not None,
        "isRate": event.is_rate,
        "status": "recovered" if ending else follow_up and follow_up.status,
        "latest": follow_up and msgspec.to_builtins(follow_up.latest),
        "time": seconds_of(event.timestamp),
        "onsetTime": seconds_of(event.onset_timestamp or event.timestamp),
        "onset": _onset(event, axis),
        "at": axis.position_of(seconds_of(event.timestamp), event.index),
        "end": ending and _onset(ending, axis),
        "endTime": ending and seconds_of(ending.onset_timestamp or ending.timestamp),
        "forecast": _forecast(event) if axis.is_time else None,
    }


def _forecast(event: ChangeEvent) -> dict[str, float | None] | None:
    if not (event.after and event.reaches_limit_at and event.reaches_limit_between):
        return None
    earliest, latest = map(seconds_of, event.reaches_limit_between)
    return {
        "from": seconds_of(event.timestamp),
        "level": event.after.level,
        "earliest": earliest,
        "likely": seconds_of(event.reaches_limit_at),
        "latest": latest,
    }


def _onset(event: ChangeEvent, axis: Axis) -> float:
    index = event.index if event.onset_index is None else event.onset_index
    return axis.position_of(seconds_of(event.onset_timestamp or event.timestamp), index)


def _suppressed(row: np.void, axis: Axis) -> dict[str, Any]:
    found = Suppressed.of(row)
    return {
        "type": found.type,
        "size": found.size if np.isfinite(found.size) else None,
        "score": round(found.score) if np.isfinite(found.score) else None,
        "reason": found.reason,
        "time": found.onset_time / 1e6,
        "at": axis.position_of(found.onset_time / 1e6, int(row["onset_index"])),
    }


def _planned(series: Series, axis: Axis) -> Sequence[list[float]]:
    """The planned windows within a chart's range, as pairs of epoch seconds."""
    if not (series.schedule and axis.is_time):
        return []
    spans = series.schedule.between(*(round(time * 1e6) for time in axis.positions[[0, -1]]))
    return [[start / 1e6, end / 1e6] for start, end in islice(spans, _MOST_WINDOWS)]
