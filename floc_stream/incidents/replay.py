"""A whole history's incidents at once, as `scan` prints them."""

from collections.abc import Iterable

import msgspec

from floc_stream.engine.events import ChangeEvent
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import read_event
from floc_stream.incidents.publish import Incident, incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.tracker import Tracker


def incidents_in(
    events: Iterable[ChangeEvent | dict[str, object]],
    end: float,
    settings: IncidentSettings,
    series: Iterable[tuple[str, Announcement]] = (),
) -> list[Incident]:
    """As `replay` gives them, in the form in which they are published."""
    return list(map(incident_of, replay(events, end, settings, series)))


def replay(
    events: Iterable[ChangeEvent | dict[str, object]],
    end: float,
    settings: IncidentSettings,
    series: Iterable[tuple[str, Announcement]] = (),
    last_times: Iterable[tuple[str, float]] = (),
) -> list[IncidentState]:
    """The incidents as they stand at `end`, oldest first, but for those merged into others.

    `series` names those that exist. Any other is counted from its first event on. `last_times`
    gives those that went on after `end`.
    """
    tracker = Tracker(settings)
    for key, announcement in series:
        tracker.announce(key, announcement)
    read = [read_event(msgspec.json.encode(event), end) for event in events]
    # Each counts as published at once, but none takes the clock past the end.
    for event in read:
        event.published = min(event.time, end)
    tracker.take(read)
    for key, time in last_times:
        tracker.advance_series(key, time)
    tracker.advance(end)
    found = tracker.ledger.changed_incidents.values()
    return [state for state in found if not state.merged_into]
