"""Turns a detector's alarm, which is a row of numbers, into an event."""

import hashlib
import json
import math
from dataclasses import replace

import numpy as np

from floc_stream.detection.method import BASIS_NAMES, NO_INDEX
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.context.settings import Context
from floc_stream.engine.context.words import word_of
from floc_stream.engine.events import (
    SCHEMA_VERSION,
    ChangeEvent,
    EventContext,
    Line,
    Source,
    finite_or_none,
    rfc3339,
)
from floc_stream.engine.naming import Naming
from floc_stream.engine.summary import summary_of
from floc_stream.kinds import CHANGES, KIND_NAMES, SPIKE
from floc_stream.text import series_name

_SKETCHED = 37  # Points, which cover about 340 records.
_FARTHEST_LIMIT = 3650 * 86400.0  # Seconds. A fitted slope is not extrapolated further than this.


def event_from_alarm(
    alarm: np.void,
    key: bytes,
    decided_index: int,
    settings: DetectorSettings,
    topic: str | None,
    source: Source | None,
    naming: Naming,
    in_context: tuple[Context, np.void] | None = None,
) -> ChangeEvent:
    """`in_context` is the series' settings of that, and the STEP_CONTEXT of the deciding step."""
    time, index, kind = int(alarm["time"]), int(alarm["index"]), KIND_NAMES[alarm["type"]]
    has_onset, name = alarm["onset_index"] != NO_INDEX, series_name(key)

    def id_in(link: str, linked_kind: str) -> str | None:
        """The id of the event that the alarm names, such as by `ends_time` and `ends_index`."""
        if (linked_index := int(alarm[f"{link}_index"])) == NO_INDEX:
            return None
        return event_id(topic, key, linked_kind, int(alarm[f"{link}_time"]), linked_index)

    event = ChangeEvent(
        schema_version=SCHEMA_VERSION,
        id=event_id(topic, key, kind, time, index),
        key=name,
        type=kind,
        direction="up" if alarm["direction"] > 0 else "down",
        timestamp=rfc3339(time),
        index=index,
        decided_index=decided_index,
        onset_timestamp=rfc3339(int(alarm["onset_time"])) if has_onset else None,
        onset_index=int(alarm["onset_index"]) if has_onset else None,
        size=finite_or_none(alarm["size"]),
        type_probability=finite_or_none(alarm["type_probability"]),
        statistic=finite_or_none(alarm["statistic"]),
        threshold=finite_or_none(alarm["threshold"]),
        noise=finite_or_none(alarm["noise"]),
        before=_line(alarm["before_level"], alarm["before_slope"]),
        after=_line(alarm["after_level"], alarm["after_slope"]),
        source=source,
        labels=naming.labels(key),
        relative_size=finite_or_none(alarm["relative_size"]),
        ends=id_in("ends", kind),
        reaches_limit_at=_limit_reached_at(alarm, settings.limit) if kind in CHANGES else None,
        sketch=sketch_of(alarm),
        score=finite_or_none(round(alarm["score"], 1)),
        is_rate=bool(alarm["is_rate"]),
        is_young=bool(alarm["is_young"]),
        interval=float(f"{alarm['interval']:.6g}") or None,
        follows=id_in("follows", "spike"),
        eases=id_in("eases", "spike" if alarm["eases_type"] == SPIKE else kind),
    )
    if kind == "limit" and not event.ends:
        first, likely, last = (rfc3339(time + round(s) * 10**6) for s in alarm["reaches_limit"])
        event = replace(event, reaches_limit_at=likely, reaches_limit_between=[first, last])
    if in_context:
        event = _with_context(event, *in_context)
    has_state = bool(in_context and in_context[0].when)
    summary = summary_of(event, settings.limit, has_state, is_angle=bool(settings.wraps_at))
    return replace(event, summary=summary)


def _with_context(event: ChangeEvent, settings: Context, context: np.void) -> ChangeEvent:
    """A stuck value and a limit are judged by the readings alone, and an outlier by the peers."""
    fixed = {"stuck": "history", "limit": "history", "outlier": "peers"}
    basis = fixed.get(event.type, BASIS_NAMES[context["basis"]])
    started_at, changed_at = (
        rfc3339(int(context[name])) if context[name] else None
        for name in ("started_at", "mode_changed_at")
    )
    mode = None if math.isnan(context["unit_mode"]) else word_of(float(context["unit_mode"]))
    given = list(settings.given) if context["has_loads"] and basis != "history" else []
    described = EventContext(int(context["peers"]) or None, given, started_at, mode, changed_at)
    return replace(event, is_rate=bool(context["is_rate"]), basis=basis, context=described)


def event_id(topic: str | None, key: bytes, kind: str, time: int, index: int) -> str:
    """A hash that is the same on every replay. Jumps and kinks leave their kind out of it."""
    parts = [topic, key.hex(), time, index, *[kind] * (kind not in CHANGES)]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _limit_reached_at(alarm: np.void, limit: float | None) -> str | None:
    """When the line after the change reaches `limit`; None if it does not within ten years,
    or if its slope may be chance.

    The limit is a ceiling for a series that was below it, and otherwise a floor.
    """
    before, level, slope = (float(alarm[n]) for n in ("before_level", "after_level", "after_slope"))
    if limit is None or not math.isfinite(level):
        return None
    # An ending that crosses the limit has come back from beyond it.
    has_crossed = (limit - before) * (limit - level) <= 0 and alarm["ends_index"] == NO_INDEX
    is_flat = not slope or abs(slope) <= alarm["slope_doubt"]
    seconds = 0.0 if has_crossed else math.inf if is_flat else (limit - level) / slope
    is_coming = 0 <= seconds < _FARTHEST_LIMIT
    return rfc3339(int(alarm["onset_time"]) + round(seconds) * 10**6) if is_coming else None


def sketch_of(alarm: np.void) -> list[list[float]]:
    """Pairs of epoch seconds and a value, with no more digits than a picture can show."""
    times, values = (
        alarm[name][: alarm["points"]][-_SKETCHED:] for name in ("sketch_times", "sketch_values")
    )
    if not len(values) or not np.isfinite(values).all():
        return []
    decimals = decimals_for(values)
    return [
        [t // 1000 / 1000, round(v, decimals)]
        for t, v in zip(times.tolist(), values.tolist(), strict=True)
    ]


def decimals_for(values: np.ndarray) -> int:
    """The decimals that a picture of these values can show."""
    height = float(values.max() - values.min())
    return 3 - math.floor(math.log10(height)) if 0 < height < math.inf else 15


def _line(level: float, slope: float) -> Line | None:
    return Line(finite_or_none(level), finite_or_none(slope)) if math.isfinite(level) else None
