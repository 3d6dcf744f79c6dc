"""When an incident pages: as it opens, and again if it worsens, spreads or reopens."""

from floc_stream.incidents.scoring import Severity, is_at_least
from floc_stream.incidents.state import IncidentState, Page, Reason

# A change this many octaves above the last page's worst (four times as large) pages again.
_WORSE_OCTAVES = 2.0
_MOST_LISTED = 50  # Beyond this, an incident lists its first page and the latest ones.


def note_any_page(incident: IncidentState, time: float, min_severity: Severity) -> None:
    """Add to the incident's `paged`, if it pages as it stands at this event time."""
    if incident.merged_into or not is_at_least(incident.severity, min_severity):
        return
    paged = incident.paged
    reason = reason_to_page(incident, paged[-1], incident.was_resolved) if paged else "opened"
    incident.was_resolved = False
    if reason:
        page = next_page(incident, paged, reason, max(time, paged[-1].at) if paged else time)
        incident.paged = (*paged[:1], *paged[1:][2 - _MOST_LISTED :], page)


def reason_to_page(incident: IncidentState, last: Page, was_resolved: bool) -> Reason | None:
    """Why an incident whose latest page is `last` should page again, or None."""
    worst = incident.worst
    if incident.merged_into:
        return None
    if was_resolved and incident.status == "open":
        return "reopened"
    # What began before the last page is the same trouble, found late.
    is_far_worse = (
        worst and worst.onset > last.time and worst.octaves >= last.octaves + _WORSE_OCTAVES
    )
    if is_far_worse or not is_at_least(last.severity or "warning", incident.severity):
        return "worse"
    # A silence or a route that names one of the last page's labels no longer covers all of it.
    return None if last.labels.items() <= incident.labels.items() else "spreading"


def next_page(
    incident: IncidentState, earlier: tuple[Page, ...], reason: Reason, at: float
) -> Page:
    """A reopening keeps the last page's number, and any other reason adds one."""
    number = earlier[-1].number + (reason != "reopened") if earlier else 1
    octaves = incident.worst.octaves if incident.worst else 0.0
    severity, labels = incident.severity, incident.labels
    return Page(number, reason, severity, labels, incident.last_onset, octaves, at)
