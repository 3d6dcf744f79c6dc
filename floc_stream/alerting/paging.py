"""When people are told of an incident: as it opens, and again if it gets worse or spreads."""

from dataclasses import dataclass

from floc_stream.alerting.update import News
from floc_stream.incidents.scoring import Severity, is_at_least
from floc_stream.incidents.state import IncidentState, Page, Reason

_WORSE = 2.0  # Octaves, so four times as large.
_MOST_PAGES = 8  # That are kept firing.


@dataclass(frozen=True)
class Policy:
    min_severity: Severity
    is_caught_up: bool
    """Until all events are read, an incident that looks open may long be over."""


def tell(incident: IncidentState, policy: Policy, is_stale: bool) -> News:
    """Decide what receivers are to hear of a changed incident, and note that in it.

    `is_stale` says that it ended too long ago to be worth a first page.
    """
    was_told = incident.told_status in ("open", "resolved")
    if not policy.is_caught_up:
        return "none"
    if not was_told:
        is_wanted = is_at_least(incident.severity, policy.min_severity)
        if not is_wanted or is_stale or incident.merged_into:
            incident.told_status = None if incident.status == "open" else "passed_over"
            return "none"
    has_resolved = incident.told_status == "open" and incident.status == "resolved"
    reason = _reason_to_page(incident) if was_told else "opened"
    if reason:
        _add_page(incident, reason)
    incident.told_status = incident.status
    return "page" if reason else "status" if has_resolved else "detail"


def is_owed(incident: IncidentState, policy: Policy) -> bool:
    """Has it news that a backlog held back, or that a lower `min_severity` lets through?"""
    if incident.told_status is None:
        is_wanted = is_at_least(incident.severity, policy.min_severity)
        return (is_wanted or incident.status == "resolved") and not incident.merged_into
    if incident.told_status == "passed_over":
        return incident.status == "open"
    return incident.told_status != incident.status or _reason_to_page(incident) is not None


def _reason_to_page(incident: IncidentState) -> Reason | None:
    last, worst = incident.pages[-1], incident.worst
    if incident.merged_into:
        return None
    if incident.told_status == "resolved" and incident.status == "open":
        return "reopened"
    # What began before the last page is the same trouble, found late.
    is_far_worse = worst and worst.onset > last.time and worst.octaves >= last.octaves + _WORSE
    if is_far_worse or not is_at_least(last.severity or "warning", incident.severity):
        return "worse"
    # A silence or a route that names one of the last page's labels no longer covers all of it.
    return None if last.labels.items() <= incident.labels.items() else "spreading"


def _add_page(incident: IncidentState, reason: Reason) -> None:
    number = incident.pages[-1].number + (reason != "reopened") if incident.pages else 1
    octaves = incident.worst.octaves if incident.worst else 0.0
    page = Page(number, reason, incident.severity, incident.labels, incident.last_onset, octaves)
    # The earlier pages go on firing, since their end would read as a recovery.
    earlier = incident.pages[1 - _MOST_PAGES :] if incident.told_status == "open" else ()
    incident.pages = (*earlier, page)
