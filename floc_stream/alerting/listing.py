"""Answers /api/incidents: finds the incidents asked for, and the status of their series.

It runs while another thread changes the state, so it copies whatever it iterates over.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import msgspec
from multidict import MultiMapping

from floc_stream.alerting.status import Status
from floc_stream.engine.rules import matcher_of
from floc_stream.errors import InputError
from floc_stream.incidents.labels import is_own
from floc_stream.incidents.member import Member, standing_of
from floc_stream.incidents.publish import incident_of, summary_of
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.state import IncidentState, Series

MOST_LISTED = 100
_MOST_SERIES = 2000  # The most series that are listed for one incident.

Filter = Callable[[IncidentState], bool]


@dataclass(frozen=True)
class Query:
    """The parameters of a request."""

    terms: list[str]
    """Each is NAME=VALUE, a series' name or some text. All must fit."""
    first: str | None
    """The id of an incident that comes first."""
    only: str | None
    """The id of the one incident to return, whatever the other filters say."""
    since: float
    until: float
    severities: tuple[str, ...]
    offset: int
    limit: int

    @classmethod
    def parse(cls, given: MultiMapping[str], status: Status) -> Self:
        text, severity = given.get("q", "").strip(), given.get("severity", SEVERITIES[0])
        if severity not in SEVERITIES:
            raise InputError(f"severity should be one of {', '.join(SEVERITIES)}")
        try:
            offset, limit = int(given.get("offset", 0)), int(given.get("limit", MOST_LISTED))
        except ValueError:
            raise InputError("offset and limit should be whole numbers") from None
        return cls(
            terms=[
                *given.getall("label", []),
                *([text] if text in status.series else text.split()),
            ],
            first=given.get("id"),
            only=given.get("only"),
            since=_seconds(given, "from", -float("inf")),
            until=_seconds(given, "until", float("inf")),
            severities=SEVERITIES[SEVERITIES.index(severity) :],
            offset=max(offset, 0),
            limit=min(max(limit, 0), MOST_LISTED),
        )


def find(status: Status, query: Query) -> list[IncidentState]:
    """The matching incidents: open ones first, by severity, and within that the newest first."""
    if query.only is not None:
        return [each for each in status.listed() if each.id == query.only]
    filters = [_filter_for(term, status.series) for term in query.terms]
    found = [
        each
        for each in status.listed()
        if (each.id == query.first or not each.merged_into)
        and each.severity in query.severities
        and each.opened_at < query.until
        and (each.resolved_at is None or each.resolved_at >= query.since)
        and all(matches(each) for matches in filters)
    ]
    found.sort(key=lambda each: (each.id != query.first, _urgency(each), -each.opened_at, each.id))
    return found


def shown(status: Status, incident: IncidentState, has_every_series: bool) -> dict[str, Any]:
    """The incident's published fields, and `series`, the status of each of its series.

    Without `has_every_series`, only the suspects are listed.
    """
    names, known = incident.series_names(), status.series
    if has_every_series:
        others = (name for name, series in list(known.items()) if _member_of(series, incident))
        names = list(dict.fromkeys([*names, *others]))[:_MOST_SERIES]
    else:
        names = names[: len(incident.suspects) or 1]
    series = [_series_status(name, known.get(name), incident) for name in names]
    return msgspec.structs.asdict(incident_of(incident)) | {"series": series}


def _series_status(name: str, series: Series | None, incident: IncidentState) -> dict[str, Any]:
    """One series' status in an incident.

    `status` is null if that is not known. `has_recovered`, `still`, `level` and `origin` are what
    earlier releases gave of the same facts.
    """
    member = _member_of(series, incident)
    suspect = next((each for each in incident.suspects if each.key == name), None)
    worst, source = member.worst if member else None, member or suspect
    status, latest = (source.status, source.latest) if source else (None, None)
    if incident.outcome == "recovered":
        status = "recovered"
    elif incident.outcome == "new_normal" and status == "open":
        status = "new_normal"
    standing = member.standing() if member else status and standing_of(status, latest)
    is_changed = status in ("open", "new_normal")
    return {
        "key": name,
        "score": suspect.score if suspect else worst and worst.score,
        "summary": suspect.summary if suspect else worst and worst.description,
        "status": status,
        "latest": latest,
        "standing": standing,
        "chart": msgspec.json.decode(incident.charts.get(name, "[]")),
        "has_recovered": status and not is_changed,
        "still": standing if is_changed else None,
        "level": latest.value if latest and is_changed else None,
        "origin": latest.expected if latest and is_changed else None,
    }


def _member_of(series: Series | None, incident: IncidentState) -> Member | None:
    """A copy of the series' part in the incident, if it still has one."""
    for member in series.members if series else ():
        if member.incident == incident.id:
            return msgspec.structs.replace(member)
    return None


def _urgency(incident: IncidentState) -> int:
    return -SEVERITIES.index(incident.severity) if incident.status == "open" else 1


def _filter_for(term: str, known: Mapping[str, Series]) -> Filter:
    """The filter for one search term: a series' name, plain text, or a pattern with = or *."""
    if series := known.get(term):
        own = {member.incident for member in series.members}
        return lambda incident: incident.id in own or term in incident.series_names()
    if "=" not in term and "*" not in term:
        folded = term.casefold()
        return lambda incident: any(folded in text.casefold() for text in _texts(incident))
    fits = matcher_of([term])

    def matches(incident: IncidentState) -> bool:
        names = incident.series_names()
        own = (label for name in names if (each := known.get(name)) for label in each.labels)
        labels = filter(is_own, {*incident.shared, *own})
        return any(map(fits, names)) or any(fits(f"{name}={value}") for name, value in labels)

    return matches


def _texts(incident: IncidentState) -> Iterable[str]:
    labels = (f"{name}={value}" for name, value in incident.labels.items())
    return incident.id, summary_of(incident), *incident.series_names(), *labels


def _seconds(given: MultiMapping[str], name: str, default: float) -> float:
    """The parameter `name` in epoch seconds. A date given as `until` includes that whole day."""
    if not (text := given.get(name)):
        return default
    try:
        moment = datetime.fromisoformat(text)
        moment += timedelta(days=name == "until" and len(text) <= len("2026-01-05"))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{name} should be a date or an RFC 3339 time") from None
