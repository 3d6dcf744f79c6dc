"""Answers /api/incidents: finds the incidents asked for, and the status of their series.

It runs while another thread changes the state, so it copies whatever it iterates over.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import msgspec
from multidict import MultiMapping

from floc_stream.alerting import quieting
from floc_stream.alerting.alert_labels import COPY_NAME, labels_of_alert
from floc_stream.alerting.matchers import Matcher, terms_of
from floc_stream.alerting.sinks.base import link_to
from floc_stream.alerting.status import Status
from floc_stream.engine.rules import matcher_of
from floc_stream.engine.series import Label
from floc_stream.errors import InputError
from floc_stream.incidents.labels import is_own
from floc_stream.incidents.member import Member, standing_of
from floc_stream.incidents.publish import incident_of, summary_of
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.state import IncidentState, Page, Series

MOST_LISTED = 100
_MOST_SERIES = 2000  # The most series that are listed for one incident.
_FEW_SERIES = 3  # The rows of a card in the list.

Filter = Callable[[IncidentState], bool]


@dataclass(frozen=True)
class Query:
    """The parameters of a request."""

    text: str
    """What was typed. Each of its terms is a matcher, a pattern, a series' name or some text."""
    labels: list[str]
    """Further terms, which are not split at their spaces."""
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
    def parse(cls, given: MultiMapping[str]) -> Self:
        text, severity = given.get("q", "").strip(), given.get("severity", SEVERITIES[0])
        if severity not in SEVERITIES:
            raise InputError(f"severity should be one of {', '.join(SEVERITIES)}")
        try:
            offset, limit = int(given.get("offset", 0)), int(given.get("limit", MOST_LISTED))
        except ValueError:
            raise InputError("offset and limit should be whole numbers") from None
        return cls(
            text=text,
            labels=given.getall("label", []),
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
    filters = [_filter_for_label(label, status.series) for label in query.labels]
    filters.append(_filter_for_text(query.text, status.series))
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


def shown(
    status: Status, incident: IncidentState, is_alone: bool, page_url: str = ""
) -> dict[str, Any]:
    """The incident's published fields, and `series`, the status of each of its series.

    Unless it `is_alone`, only the suspects are listed, and a few others that have not recovered.
    """
    names, known = incident.series_names(), status.series
    names = names if is_alone else names[: len(incident.suspects) or 1]
    unrecovered = 0 if incident.outcome == "recovered" else incident.open_series
    series = [_series_status(name, known.get(name), incident) for name in names]
    lacking = min(unrecovered, _FEW_SERIES) - sum(map(_is_changed, series))
    if is_alone or (lacking > 0 and incident.status == "open"):
        others = _other_series(incident, known, set(names))
        room = _MOST_SERIES - len(series) if is_alone else lacking
        series += [_series_status(name, known.get(name), incident) for name in others[:room]]
    # A series forgets its part in old incidents. If the others account for all that did not
    # recover, it did.
    if sum(map(_is_changed, series)) >= unrecovered and not incident.merged_into:
        recovered = {"status": "recovered", "standing": "recovered", "has_recovered": True}
        series = [each if each["status"] else each | recovered for each in series]
    published = incident_of(incident, link_to(page_url, incident.id))
    fields = msgspec.structs.asdict(published) | {
        "series": series,
        "recovered_count": None if incident.merged_into else incident.series_count - unrecovered,
    }
    if is_alone:
        fields["quieting"] = {
            "silence": quieting.silence_of_incident(incident),
            "silence_by_labels": quieting.silence_of_labels(incident),
            "rule": quieting.rule_for({each["key"]: each["score"] for each in series}),
        }
    return fields


def _other_series(
    incident: IncidentState, known: Mapping[str, Series], listed: set[str]
) -> list[str]:
    """The incident's series that are not listed yet, those that have not recovered first."""
    has_all_names = len(incident.names) >= incident.series_count
    names = incident.names if has_all_names else list(known)
    members = ((name, _member_of(known.get(name), incident)) for name in names)
    ranked = [(m.status == "recovered", name) for name, m in members if m and name not in listed]
    return [name for _, name in sorted(ranked)]


def _is_changed(series: dict[str, Any]) -> bool:
    return series["status"] in ("open", "new_normal")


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


def _filter_for_text(text: str, known: Mapping[str, Series]) -> Filter:
    """All its terms must fit, unless the whole is a name or a label that has spaces."""
    whole = _filter_for(text, known)
    if text in known:
        return whole
    parts = [_filter_for(term, known) for term in terms_of(text)]
    return lambda each: all(fits(each) for fits in parts) or (len(parts) > 1 and whole(each))


def _filter_for_label(label: str, known: Mapping[str, Series]) -> Filter:
    is_matchers = all(isinstance(term, Matcher) for term in terms_of(label))
    return (_filter_for_text if is_matchers else _filter_for)(label, known)


def _filter_for(term: str | Matcher, known: Mapping[str, Series]) -> Filter:
    """The filter for a matcher, a series' name, plain text, or a pattern with = or *."""
    if isinstance(term, Matcher):
        term.fits([])  # A regex that cannot be used is refused even if there is no incident.
        return lambda each: term.fits(v for name, v in _labels(each, known) if name == term.name)
    if series := known.get(term):
        own = {member.incident for member in series.members}
        return lambda incident: incident.id in own or term in incident.series_names()
    if "=" not in term and "*" not in term:
        folded = term.casefold()
        return lambda incident: any(folded in text.casefold() for text in _texts(incident))
    fits = matcher_of([term])

    def matches(incident: IncidentState) -> bool:
        labels = (f"{name}={value}" for name, value in _labels(incident, known))
        return any(map(fits, incident.series_names())) or any(map(fits, labels))

    return matches


def _labels(incident: IncidentState, known: Mapping[str, Series]) -> set[Label]:
    """Those of its series, and of its alerts, as Alertmanager spells them."""
    names = incident.series_names()
    own = (label for name in names if (each := known.get(name)) for label in each.labels)
    pages = incident.pages or [Page(1, "opened", incident.severity, incident.labels)]
    of_alerts = (label for page in pages for label in labels_of_alert(incident.id, page).items())
    return {*filter(is_own, (*incident.shared, *own)), *of_alerts, ("alertname", COPY_NAME)}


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
