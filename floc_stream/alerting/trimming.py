"""Keeps incidents within a Kafka record and within memory, by showing fewer of their events."""

from floc_stream.alerting import stored
from floc_stream.incidents.ledger import Ledger
from floc_stream.incidents.shown import heaviest
from floc_stream.incidents.state import IncidentState

_MOST_EVENT_CHARACTERS = 48 << 20  # Characters of events and charts, in all incidents.


def fit_in_record(incident: IncidentState, largest_record: int) -> None:
    """Trim the incident's charts, events, names, suspects and pages, in that order, until it fits.

    A record that the broker refuses would stop every later incident. An incident's stored form is
    larger than its published one, so only that is measured.
    """
    while len(stored.encode(incident)) > 0.8 * largest_record:
        if incident.charts:
            incident.charts = dict([*incident.charts.items()][: len(incident.charts) // 2])
        elif incident.events:
            incident.events = heaviest(incident.events, len(incident.events) // 2)
        elif incident.names:
            incident.names = incident.names[: len(incident.names) // 2]
        elif len(incident.suspects) > 1:
            incident.suspects = incident.suspects[: len(incident.suspects) // 2]
        elif len(incident.paged) > 2:
            incident.paged = incident.paged[:1] + incident.paged[2:]
        elif len(incident.pages) > 1:
            incident.pages = incident.pages[1:]
        else:
            return


def fit_in_memory(ledger: Ledger) -> list[IncidentState]:
    """Trim the incidents' events to the limit on memory, and return those that lost any.

    Starting with the oldest, incidents keep one event and one chart, and if need be then none.
    """
    excess = sum(map(_event_characters, ledger.incidents.values())) - _MOST_EVENT_CHARACTERS
    trimmed: list[IncidentState] = []
    for kept in (1, 0):
        for incident in ledger.incidents.values():
            if excess <= 0:
                return trimmed
            if len(incident.events) > kept or len(incident.charts) > kept:
                excess -= _event_characters(incident)
                incident.events = heaviest(incident.events, kept)
                incident.charts = dict([*incident.charts.items()][:kept])
                excess += _event_characters(incident)
                trimmed.append(incident)
    return trimmed


def _event_characters(incident: IncidentState) -> int:
    return sum(len(event.text) for event in incident.events) + sum(
        map(len, incident.charts.values())
    )
