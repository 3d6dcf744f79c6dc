"""Incidents as they are shown and sent."""

from collections.abc import Iterable

import msgspec

from floc_stream.engine.events import ChangeEvent, rfc3339
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.model import Case, Incident, Reached, is_own, read_notice, scope_text
from floc_stream.incidents.scoring import severity_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker

SCHEMA_VERSION = 1


def incident_of(case: Case) -> Incident:
    events = [msgspec.json.decode(text) for *_, text in case.events]
    labels = dict(filter(is_own, case.shared))
    summary = next((e.get("summary") or f"{e['key']}: {e['type']}" for e in events), "A change")
    if case.series_count > 1:
        known = max(case.fleet_count, case.series_count)
        share = f"{case.series_count:,} of {known:,} series"
        scope = scope_text(case.scope)
        summary = f"{scope}{': ' if scope else ''}{share}. First, {summary}"
    return Incident(
        schema_version=SCHEMA_VERSION,
        id=case.id,
        status="open" if case.resolved_at is None else "resolved",
        opened_at=_text(case.opened_at),
        resolved_at=_text_or_none(case.resolved_at),
        summary=summary,
        labels=labels,
        series_count=case.series_count,
        events=events,
        opening_labels=labels if case.opening_labels is None else case.opening_labels,
        merged_into=case.merged_into,
        score=case.score,
        severity=severity_of(case.score),
        reached=Reached(_text_or_none(case.warning_at), _text_or_none(case.critical_at)),
    )


def incidents_in(
    events: Iterable[ChangeEvent],
    end: float,
    settings: IncidentSettings,
    series: Iterable[tuple[str, Announcement]] = (),
) -> list[Incident]:
    """A whole history's incidents as they stand at `end`, but for those merged into others.

    `series` names those that exist. Any other is counted from its first event on.
    """
    tracker = Tracker(settings)
    for key, announcement in series:
        tracker.announce(key, announcement)
    tracker.take(read_notice(msgspec.json.encode(event)) for event in events)
    tracker.advance(end)
    return [incident_of(case) for case in tracker.changed_cases.values() if not case.merged_into]


def _text(seconds: float) -> str:
    return rfc3339(round(seconds * 1e6))


def _text_or_none(seconds: float | None) -> str | None:
    return None if seconds is None else _text(seconds)
