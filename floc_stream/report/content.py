"""What the page shows, as plain data for its script."""

import base64
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from floc_stream.detection.method import REASONS
from floc_stream.detection.settings import ONLY_FOR, DetectorSettings
from floc_stream.engine.counts import Counts
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.summary import change_text, size_text
from floc_stream.incidents.publish import Incident
from floc_stream.kinds import CHANGES
from floc_stream.report.collector import Collector, Series
from floc_stream.report.envelopes import MOST_SERIES, Envelope
from floc_stream.text import duration_text, printable

MOST_LISTED = 1000
_FINE, _COARSE, _MOST_FINE = 1500, 120, 40  # Points a plot; the first series get the finer plots.
_MOST_INCIDENTS = 200
_GAP = 0xFFFF
_LONGEST_NAME = 500


def content(
    collector: Collector,
    counts: Counts,
    title: str,
    remarks: Sequence[str] = (),
    incidents: Sequence[Incident] = (),
) -> dict[str, Any]:
    ranked = sorted(collector.series.values(), key=lambda s: (-s.counts.total(), s.name))
    listed, engines = ranked[:MOST_LISTED], collector.engines.values()
    total, notes = sum(map(len, engines)), list(remarks)
    if total > len(listed):
        notes.append(
            f"{total - len(listed):,} of {total:,} series are left out: the page lists up to "
            f"{MOST_LISTED:,} that have values, those with most events first. "
            "Every event is in the command's output."
        )
    if any(series.row is None for series in listed):
        notes.append(f"Only the first {MOST_SERIES:,} series to appear have a plot.")
    names = Counter(series.name for series in ranked)
    return {
        "title": printable(title),
        "totals": {
            "series": total,
            "used": counts.used,
            "skipped": counts.missing + counts.late,
            **collector.changes,
        },
        "incidentCount": len(incidents),
        "incidents": [
            [
                each.opened_at,
                each.resolved_at,
                each.series_count,
                printable(each.summary)[:_LONGEST_NAME],
                f"{each.severity}, {each.score:.0f}",
            ]
            for each in sorted(incidents, key=lambda each: -each.score)[:_MOST_INCIDENTS]
        ],
        "kinds": list(collector.changes),
        "notes": list(map(printable, notes)),
        "settings": _settings(collector.settings),
        "series": [
            _series(collector, each, _FINE if rank < _MOST_FINE else _COARSE, names[each.name] > 1)
            for rank, each in enumerate(listed)
        ],
    }


def _series(collector: Collector, series: Series, points: int, is_split: bool) -> dict[str, Any]:
    name, usual = printable(series.name), _settings(collector.settings)
    status = collector.status(series)
    shown: dict[str, Any] = {
        "name": name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…",
        "partition": series.partition if is_split else None,
        "counts": {kind: series.counts[kind] for kind in collector.changes if series.counts[kind]},
        "counter": series.settings.counter,
        "cyclic": bool(status and status.cycles),
        "learnt": status.learnt if status else [],
        "own": [pair for pair in _settings(series.settings) if pair not in usual],
        "events": list(map(_event, series.events)),
    }
    if series.row is not None:
        envelope = collector.envelopes.of(series.row)
        shown["records"] = int(collector.envelopes.records[series.row])
        withheld = zip(collector.withheld[series.row].tolist(), REASONS, strict=True)
        shown["withheld"] = [pair for pair in withheld if pair[0]]
        shown["plot"] = _plot(envelope.at_most(points), shown["records"])
    return shown


def _plot(envelope: Envelope, records: int) -> dict[str, Any]:
    places = np.arange(len(envelope))
    times = (envelope["start"] + envelope["end"]) / 2
    known = ~np.isnan(times)
    times = np.interp(places, places[known], times[known])
    sizes = np.minimum(envelope.width, records - places * envelope.width)
    # Where the clock stood still or was set back, only the order of the records can be drawn.
    by_time = bool(times[-1] > times[0] and (np.diff(times) >= 0).all())
    return {
        "width": envelope.width,
        "byTime": by_time,
        "x": _packed(times if by_time else places * envelope.width + (sizes - 1) / 2),
        "low": _packed(envelope["low"]),
        "high": _packed(envelope["high"]) if envelope.width > 1 else None,
        "mean": _packed(envelope.ratio("total", "count")) if envelope.width > 1 else None,
        "baseline": _packed(envelope.ratio("expected", "predicted")),
        "evidence": _packed(envelope["evidence"].clip(0, 10)),
        "warming": "".join(np.where(envelope["warming"] * 2 >= sizes, "1", "0")),
    }


def _packed(values: np.ndarray) -> tuple[float, float, str]:
    """The least value, a step, and each value's steps above the least in 16 bits."""
    known = np.isfinite(values)
    least, most = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    step = (most - least) / (_GAP - 1) or 1.0
    codes = np.where(known, np.round((values - least) / step), _GAP).astype("<u2")
    return float(least), float(step), base64.b64encode(codes.tobytes()).decode()


def _event(event: ChangeEvent) -> dict[str, Any]:
    return {
        "type": event.type,
        "direction": event.direction,
        "time": event.timestamp,
        "index": event.index,
        "decided": event.decided_index,
        "onsetTime": event.onset_timestamp,
        "onset": event.onset_index,
        "name": change_text(event),
        "summary": printable(event.summary),
        "size": size_text(event),
        "score": event.score,
        "sure": event.type_probability,
        "after": event.after and event.type in CHANGES and [event.after.level, event.after.slope],
    }


def _settings(settings: DetectorSettings) -> list[tuple[str, str]]:
    jump_bins, kink_bins = settings.bin_sizes
    values = settings.model_dump() | {
        "arl": settings.target_arl,
        "jump_bins": jump_bins,
        "kink_bins": kink_bins,
        "season": duration_text(season) if (season := settings.named_season) else settings.season,
        "warmup": settings.warmup_records,
    }
    if settings.method == "classic":
        values |= dict.fromkeys(ONLY_FOR["adaptive"])
    return [
        (name.replace("_", "-"), _text(value))
        for name, value in values.items()
        if value is not None
    ]


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
