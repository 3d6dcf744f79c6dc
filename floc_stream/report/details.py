"""One series' chart, events and suppressed changes. The page unpacks them when it shows them."""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from floc_stream.detection.method import IS_JUDGED, IS_PLANNED, Suppressed
from floc_stream.engine.context.words import word_of
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.summary import change_text, size_text
from floc_stream.incidents.event import seconds_of
from floc_stream.report.collector import MOST_MARKS, Change, Series
from floc_stream.report.departures import Departures, reason_text
from floc_stream.report.points import MOST_SHADED_SPANS, Axis, points_of, warm_ups
from floc_stream.report.recording import IS_RATE, is_in_context
from floc_stream.text import printable

MOST_UNPUBLISHED = 200  # Jumps and kinks that are listed for one series; and as many spikes.
_POINTS_A_SPIKE = 6  # A coarse chart of a large fleet lists fewer spikes.
_MOST_WINDOWS = 1000


@dataclass
class Allotment:
    """How much of one series the page has room for."""

    points: int = 0
    changes: list[Change] = field(default_factory=list)
    raw: list[tuple[int, int]] = field(default_factory=list)
    """The first and the last index of each stretch whose records are all drawn."""
    suppressed: list[np.void] = field(default_factory=list)


@dataclass
class Chart:
    """One series' recorded rows, with what follows from them."""

    series: Series
    rows: np.ndarray
    allotment: Allotment

    @cached_property
    def axis(self) -> Axis:
        return Axis(self.rows)

    @cached_property
    def departures(self) -> Departures:
        changes, suppressed = self.allotment.changes, self.allotment.suppressed
        return Departures(self.series.settings, self.rows, self.axis, changes, suppressed)


def details_of(chart: Chart) -> dict[str, Any]:
    """One series' `details`, as JSON that is deflated and then encoded in base64; and how many of
    its spikes were held back, for each reason.
    """
    series, rows, allotment, axis = chart.series, chart.rows, chart.allotment, chart.axis
    changes = sorted(allotment.changes, key=lambda change: change.event.index)
    spikes, spike_reasons = chart.departures.held_spikes()
    # Both lists begin with the highest scores.
    suppressed = allotment.suppressed[:MOST_UNPUBLISHED]
    spikes = spikes[: min(MOST_UNPUBLISHED, allotment.points // _POINTS_A_SPIKE)]
    details: dict[str, Any] = {
        "isTime": axis.is_time,
        "isRate": bool(rows["flags"][-1] & IS_RATE),
        "limit": series.settings.limit,
        "changes": [_change(change, axis) for change in changes],
        "suppressed": [_suppressed(row, chart) for row in suppressed],
        "heldSpikes": [_held_spike(row, chart) for row in spikes],
    }
    if allotment.points:
        raw = [slice(axis.row_of(first), axis.row_of(last) + 1) for first, last in allotment.raw]
        raw += [slice(row, row + 1) for row in spikes]
        details["points"] = points = points_of(rows, axis, allotment.points, raw)
        details["outside"] = _outside(chart.departures, np.array(points["counts"]))
        details["warming"], details["planned"] = warm_ups(rows, axis), _planned(series, axis)
        if is_in_context(rows):
            details |= _context(series, rows, axis)
        details["cuts"] = list(_cuts(details))
    text = json.dumps(details, separators=(",", ":"), allow_nan=False)
    return {
        "details": base64.b64encode(zlib.compress(text.encode())).decode(),
        "heldSpikes": [(count, why) for why, count in spike_reasons.most_common()],
    }


def _outside(departures: Departures, counts: np.ndarray) -> dict[str, Any]:
    """For each point that leaves the band: its number, how far it does, and which text says why."""
    texts: dict[str, int] = {}
    points = [
        (point, _rounded(departures.sizes[row]), texts.setdefault(departures.why(row), len(texts)))
        for point, row in departures.worst_between(np.cumsum(counts) - counts)
    ]
    return {"points": points, "texts": list(texts)}


def _rounded(number: float) -> float:
    return float(f"{number:.2g}")


def _cuts(details: dict[str, Any]) -> Iterator[str]:
    """Notes on the marks and the spans that have reached their limits."""
    for name, words in (("starts", "starts"), ("modes", "changes of mode")):
        if len(details.get(name, ())) >= MOST_MARKS:
            yield f"Only the first {MOST_MARKS:,} {words} are marked."
    if len(details["planned"]) >= _MOST_WINDOWS:
        yield f"Only the first {_MOST_WINDOWS:,} planned windows are shaded."
    for why, spans in {"warming up": details["warming"], **details.get("unjudged", {})}.items():
        if len(spans) >= MOST_SHADED_SPANS:
            yield f"Only the longest {MOST_SHADED_SPANS:,} spans are shaded for: {why}."


def _held_spike(row: int, chart: Chart) -> dict[str, Any]:
    return {
        "size": float(np.clip(chart.departures.errors[row], -1e300, 1e300)),
        "why": chart.departures.why(row),
        "time": int(chart.rows["time"][row]) / 1e6,
        "at": float(chart.axis.positions[row]),
    }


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


def _suppressed(row: np.void, chart: Chart) -> dict[str, Any]:
    found, axis = Suppressed.of(row), chart.axis
    return {
        "type": found.type,
        "size": found.size if np.isfinite(found.size) else None,
        "score": round(found.score) if np.isfinite(found.score) else None,
        "reason": reason_text(int(row["reason"]), found.type, chart.series.settings, found.score),
        "time": found.onset_time / 1e6,
        "at": axis.position_of(found.onset_time / 1e6, int(row["onset_index"])),
    }


def _planned(series: Series, axis: Axis) -> Sequence[list[float]]:
    """The planned windows within a chart's range, as pairs of epoch seconds."""
    if not (series.schedule and axis.is_time):
        return []
    spans = series.schedule.between(*(round(time * 1e6) for time in axis.positions[[0, -1]]))
    return [[start / 1e6, end / 1e6] for start, end in islice(spans, _MOST_WINDOWS)]
