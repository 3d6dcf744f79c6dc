"""Decides when an incident pages: as it opens, and again if it worsens, spreads or reopens."""

from dataclasses import dataclass

from floc_stream.alerting.update import News
from floc_stream.incidents.scoring import Severity, is_at_least
from floc_stream.incidents.state import IncidentState, Page, Reason

# A change this many octaves above the last page's worst (four times as large) pages again.
_WORSE_OCTAVES = 2.0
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
    """Why an incident that has already paged should page again, or None."""
    last, worst = incident.pages[-1], incident.worst
    if incident.merged_into:
        return None
    if incident.told_status == "resolved" and incident.status == "open":
        return "reopened"
    # What began before the last page is the same trouble, found late.
    is_far_worse = (
        worst and worst.onset > last.time and worst.octaves >= last.octaves + _WORSE_OCTAVES
    )
    if is_far_worse or not is_at_least(last.severity or "warning", incident.severity):
        return "worse"
    # A silence or a route that names one of the last page's labels no longer covers all of it.
    return None if last.labels.items() <= incident.labels.items() else "spreading"


def _add_page(incident: IncidentState, reason: Reason) -> None:
    """Record a page. A reopening keeps the last page's number, and any other reason adds one."""
    number = incident.pages[-1].number + (reason != "reopened") if incident.pages else 1
    octaves = incident.worst.octaves if incident.worst else 0.0
    page = Page(number, reason, incident.severity, incident.labels, incident.last_onset, octaves)
    # The earlier pages go on firing, since their end would read as a recovery.
    earlier = incident.pages[1 - _MOST_PAGES :] if incident.told_status == "open" else ()
    incident.pages = (*earlier, page)
