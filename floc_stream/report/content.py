"""What the report shows, as plain data for its script."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from floc_stream.detection.method import REASONS
from floc_stream.detection.settings import ONLY_FOR, DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.settings import Context
from floc_stream.engine.context_view import condition_text
from floc_stream.engine.observations import Counts
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.truth import Check
from floc_stream.kinds import KIND_NAMES
from floc_stream.report.allotting import MOST_CHARTS, allot, make_room
from floc_stream.report.collector import MOST_EVENTS, Collector, Series
from floc_stream.report.details import Allotment, Chart, details_of
from floc_stream.report.faults import faults_content
from floc_stream.report.paging import MOST_INCIDENTS, Paging, paging_content
from floc_stream.report.recording import series_ends
from floc_stream.text import duration_text, printable

_WITH_ALL = ("spike", "noise", "stuck", "silent")  # What --kinds all adds, with no other flag.


def content(
    collector: Collector,
    counts: Counts,
    title: str,
    remarks: Sequence[str] = (),
    paging: Paging | None = None,
    check: Check | None = None,
) -> dict[str, Any]:
    """Build the JSON data that the page's script draws."""
    ranked = sorted(collector.series, key=lambda each: (-each.counts.total(), each.name))
    changes = sum((series.counts for series in ranked if series.counts), Counter[str]())
    config, allotments, truth = collector.config, allot(collector), None
    if check and paging:
        charts = _charts(collector, allotments)
        truth, misses = faults_content(check, paging, config.kinds, ranked, charts)
        make_room(allotments, misses)
    details = {
        chart.series.number: details_of(chart)
        for chart in _charts(collector, allotments)
        if chart.series.number in allotments
    }
    ranks = defaultdict(list)
    for rank, series in enumerate(ranked):
        ranks[series.name].append(rank)
    lengths = collector.recording.lengths(len(ranked))
    default_settings = _settings(config.detector) + _context_settings(config.context, config)
    return {
        "title": printable(title),
        "observations": counts.totals(),
        "changes": {kind: changes[kind] for kind in KIND_NAMES if kind in config.kinds},
        "notes": list(
            map(printable, [*remarks, *_truncation_notes(len(ranked), changes.total(), paging)])
        ),
        "paging": paging and paging_content(paging, ranks, check.score if check else None),
        "truth": truth,
        "notAsked": [kind for kind in _WITH_ALL if kind not in config.kinds],
        "settings": default_settings + (_incident_settings(paging.settings) if paging else []),
        "hasWindows": bool(config.windows),
        "limitKeys": ["limit-line"] * any(each.limit is not None for each in config.detectors)
        + ["forecast"] * ("limit" in config.kinds),
        "contextKeys": _context_keys(config.contexts),
        "series": [
            _listing(series, int(lengths[series.number]), len(ranks[series.name]) > 1)
            | (
                _series_status(collector, series, default_settings)
                if series.number in details
                else {}
            )
            | details.get(series.number, {"details": None})
            for series in ranked
        ],
    }


def _charts(collector: Collector, allotments: dict[int, Allotment]) -> Iterator[Chart]:
    """Each series that has a reading. Only a few are in memory at a time."""
    for group in collector.recording.groups(len(collector.series)):
        for rows in np.split(group, series_ends(group)[:-1]):
            number = int(rows["series"][0])
            yield Chart(collector.series[number], rows, allotments.get(number) or Allotment())


def _truncation_notes(series: int, changes: int, paging: Paging | None) -> Iterator[str]:
    if series > MOST_CHARTS:
        yield (
            f"All {series:,} series are listed. The {MOST_CHARTS:,} with the worst or the most "
            "events have a chart."
        )
    if changes > MOST_EVENTS:
        yield (
            f"Of {changes:,} events, the {MOST_EVENTS:,} with the highest scores are shown. "
            "All are counted, and are in the command's output."
        )
    if paging and len(paging.incidents) > MOST_INCIDENTS:
        yield f"Of {len(paging.incidents):,} incidents, the worst {MOST_INCIDENTS:,} are shown."


def _listing(series: Series, records: int, is_split: bool) -> dict[str, Any]:
    """A series' row in the list. `is_split` means that several partitions have its name."""
    return {
        "name": printable(series.name),
        "partition": series.partition if is_split else None,
        "records": records,
        "counts": dict(series.counts),
        "worst": series.worst_score,
    }


def _series_status(
    collector: Collector, series: Series, default_settings: list[tuple[str, str]]
) -> dict[str, Any]:
    """What a series has learnt, its non-default settings, and its suppressed changes by reason."""
    reasons = zip(collector.suppressed_counts[series.number].tolist(), REASONS, strict=True)
    config, view = collector.config, series.context_view
    settings = [] if series.settings is config.detector else _settings(series.settings)
    if series.engine.table.context and not (view and view.role == "group"):
        settings += _context_settings(series.context, config)
    return {
        "learnt": series.status.learnt,
        "own": [each for each in settings if each not in default_settings],
        "context": view
        and {
            "explanation": printable(view.explanation),
            "group": view.group and printable(view.group),
        },
        "suppressed": [pair for pair in reasons if pair[0]],
    }


def _settings(settings: DetectorSettings) -> list[tuple[str, str]]:
    """The settings in effect, as pairs of a flag's name and its value's text."""
    jump_bins, kink_bins = settings.bin_sizes
    values = settings.model_dump() | {
        "arl": settings.target_arl,
        "jump_bins": jump_bins,
        "kink_bins": kink_bins,
        "season": duration_text(season) if (season := settings.named_season) else settings.season,
        "warn_before": settings.warn_before and duration_text(settings.warn_before),
        "warmup": settings.warmup_records,
        "counter": settings.counter or (not settings.is_gauge and "if recognised"),
    }
    if settings.method == "classic":
        values |= dict.fromkeys(ONLY_FOR["adaptive"])
    return [
        (name.replace("_", "-"), _text(value))
        for name, value in values.items()
        if value is not None
    ]


def _incident_settings(settings: IncidentSettings) -> list[tuple[str, str]]:
    """The same for the settings that make incidents and pages."""
    budget, resolve_after = settings.page_budget, settings.resolve_after
    if budget is None:
        budget_text = "none"
    else:
        is_daily = budget.is_integer() or not round(7 * budget, 6).is_integer()
        budget_text = f"{budget:g}/d" if is_daily else f"{7 * budget:g}/w"
    return [
        ("group-by", printable(",".join(settings.group_by)) or "chosen for each"),
        ("group-wait", duration_text(settings.group_wait)),
        ("resolve-after", duration_text(resolve_after) if resolve_after else "1h, or 1d if grave"),
        ("page-budget", budget_text),
        ("min-severity", settings.min_severity),
    ]


def _context_settings(context: Context, config: PipelineConfig) -> list[tuple[str, str]]:
    """The same for a context. A setting that no series uses is left out."""
    contexts, peering = config.contexts, config.peering
    values: dict[str, object] = {}
    if any(each.when for each in contexts):
        values["when"] = condition_text(context.when) if context.when else "none"
    if any(each.mode for each in contexts):
        values["mode"] = context.mode or "none"
    if values:
        settle = context.settle
        values["settle"] = "learnt" if settle is None else settle and duration_text(settle / 1e6)
    if any(each.given for each in contexts):
        values["given"] = context.given
    if peering:
        every = duration_text(peering.every / 1e6)
        values |= {"peers": context.peers, "by": peering.by, "every": every}
    return [(name, printable(_text(value))) for name, value in values.items()]


def _context_keys(contexts: list[Context]) -> list[str]:
    """The parts of the charts' legend that these contexts need."""
    is_needed = {
        "group": any(each.peers for each in contexts),
        "start": any(each.when for each in contexts),
        "mode": any(each.mode for each in contexts),
        "stopped": any(each.when for each in contexts),
        "settling": any(each.states for each in contexts),
        "unjudged": any(each.peers or each.given for each in contexts),
    }
    return [key for key in is_needed if is_needed[key]]


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
