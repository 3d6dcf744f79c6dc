"""Turns the tracker's state of an incident into the form that is published, with its summary."""

from typing import Any, Literal

import msgspec

from floc_stream.engine.events import rfc3339
from floc_stream.engine.summary import SILENCE_WORDS
from floc_stream.incidents.event import time_in_words
from floc_stream.incidents.labels import scope_text
from floc_stream.incidents.member import standing_of
from floc_stream.incidents.scoring import WARNING, Severity
from floc_stream.incidents.state import IncidentState, Outcome, Reason, Suspect

SCHEMA_VERSION = 1


class Reached(msgspec.Struct):
    """The event times at which an incident first had each severity."""

    warning: str | None = None
    critical: str | None = None


class Paged(msgspec.Struct):
    """One time that an incident paged."""

    at: str
    severity: Severity
    why: Reason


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
    score: float = WARNING
    severity: Severity = "warning"
    reached: Reached = msgspec.field(default_factory=Reached)
    suspects: list[Suspect] = []
    outcome: Outcome | None = None
    pages: list[Paged] = []
    url: str | None = None

    def __post_init__(self) -> None:
        if self.severity != "info" and self.reached.warning is None:
            self.reached.warning = self.opened_at


def incident_of(state: IncidentState, url: str | None = None) -> Incident:
    return Incident(
        schema_version=SCHEMA_VERSION,
        id=state.id,
        status=state.status,
        opened_at=_text(state.opened_at),
        resolved_at=_text_or_none(state.resolved_at),
        summary=summary_of(state),
        labels=state.labels,
        series_count=state.series_count,
        events=[msgspec.json.decode(event.text) for event in state.events],
        opening_labels=state.labels if state.opening_labels is None else state.opening_labels,
        merged_into=state.merged_into,
        score=state.score,
        severity=state.severity,
        reached=Reached(_text_or_none(state.warning_at), _text_or_none(state.critical_at)),
        suspects=list(state.suspects),
        outcome=state.outcome,
        pages=[Paged(_text(p.at), p.severity or "warning", p.reason) for p in state.paged],
        url=url,
    )


def summary_of(state: IncidentState) -> str:
    """The first suspect's worst change, how far the incident reaches, and how it stands."""
    first = state.suspects[0].summary if state.suspects else "A change"
    parts = [first]
    if state.series_count > 1:
        known, scope = max(state.fleet_count, state.series_count), scope_text(state.scope)[:200]
        if (
            scope
            and state.suspects
            and all(SILENCE_WORDS in each.summary for each in state.suspects)
        ):
            # A gateway has dropped out, and no one of its series says more than another.
            parts[0] = scope + first[first.rindex(SILENCE_WORDS) :]
        parts.append(
            f"{state.series_count:,} of {known:,} series{' in ' * bool(scope)}{scope} moved"
        )
    if state.worst and state.worst.description != first and _is_far_worse(state):
        parts.append(f"worst, {state.worst.description}")
    if state.outcome == "recovered":
        parts.append(f"recovered at {time_in_words(state.active_at)}")
    elif state.outcome == "new_normal":
        parts.append(f"{state.left_changed}, taken as the new normal")
        if state.came_back_at is not None:
            parts.append(f"came back at {time_in_words(state.came_back_at)}")
    elif state.outcome == "merged":
        parts.append(f"goes on as part of incident {state.merged_into}")
    elif away := next((s for s in state.suspects if s.status != "recovered" and s.latest), None):
        name = f"{away.key[:200]} was " * (state.series_count > 1)
        parts.append(name + standing_of("open", away.latest))
    return "; ".join(parts)


def _is_far_worse(state: IncidentState) -> bool:
    """True if the worst change is over an octave worse than the first suspect's.

    That suspect may be first only because its host has many series that moved.
    """
    first, worst = state.suspects[0].score, state.worst and state.worst.score
    return bool(worst and 100 - worst < (100 - first) / 2)


def _text(seconds: float) -> str:
    return rfc3339(round(seconds * 1e6))


def _text_or_none(seconds: float | None) -> str | None:
    return None if seconds is None else _text(seconds)
