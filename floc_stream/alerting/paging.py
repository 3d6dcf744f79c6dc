"""Decides what receivers are sent, from what they were last sent and whether there is a backlog."""

from dataclasses import dataclass

from floc_stream.alerting.update import News
from floc_stream.incidents.paging import next_page, note_any_page, reason_to_page
from floc_stream.incidents.scoring import Severity, is_at_least
from floc_stream.incidents.state import IncidentState, Reason

_MOST_PAGES = 8  # The most pages of one incident that are kept firing.


@dataclass(frozen=True)
class Policy:
    """What decides whether an incident may be sent to receivers at all."""

    min_severity: Severity
    is_caught_up: bool
    """False in a backlog, when nothing is sent: an incident that looks open may long be over."""


def decide_news(incident: IncidentState, policy: Policy, is_stale: bool) -> News:
    """Decide what receivers are sent about a changed incident.

    This also updates the incident's `told_status` and `pages`. `is_stale` says that it ended too
    long ago to be worth a first page.
    """
    was_sent = incident.told_status in ("open", "resolved")
    if not policy.is_caught_up:
        return "none"
    if not was_sent:
        is_wanted = is_at_least(incident.severity, policy.min_severity)
        if not is_wanted or is_stale or incident.merged_into:
            incident.told_status = None if incident.status == "open" else "passed_over"
            return "none"
    has_resolved = incident.told_status == "open" and incident.status == "resolved"
    reason = _reason_to_page(incident) if was_sent else "opened"
    if not incident.paged:  # A restart has lowered `min_severity`.
        note_any_page(incident, incident.active_at, policy.min_severity)
    if reason:
        _add_page(incident, reason)
    incident.told_status = incident.status
    return "page" if reason else "status" if has_resolved else "detail"


def has_unsent_news(incident: IncidentState, policy: Policy) -> bool:
    """True if a backlog held back news of the incident, or a lower `min_severity` lets it out."""
    if incident.told_status is None:
        is_wanted = is_at_least(incident.severity, policy.min_severity)
        return (is_wanted or incident.status == "resolved") and not incident.merged_into
    if incident.told_status == "passed_over":
        return incident.status == "open"
    return incident.told_status != incident.status or _reason_to_page(incident) is not None


def _reason_to_page(incident: IncidentState) -> Reason | None:
    return reason_to_page(incident, incident.pages[-1], incident.told_status == "resolved")


def _add_page(incident: IncidentState, reason: Reason) -> None:
    page = next_page(incident, incident.pages, reason, incident.active_at)
    # The earlier pages go on firing, since their end would read as a recovery.
    earlier = incident.pages[1 - _MOST_PAGES :] if incident.told_status == "open" else ()
    incident.pages = (*earlier, page)
