"""Runs the tracker over a whole history of events at once, as `scan` does.

An incident's id comes from its first event, so `alert` gives the same ids if events reach Kafka no
more than `--group-wait` out of order.
"""

from collections.abc import Iterable

import msgspec

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import TimedFollowUp, read_event, seconds_of
from floc_stream.incidents.publish import Incident, incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.tracker import Tracker


def incidents_in(
    events: Iterable[ChangeEvent | dict[str, object]],
    end: float,
    settings: IncidentSettings,
    series: Iterable[tuple[str, Announcement]] = (),
    follow_ups: Iterable[FollowUp] = (),
) -> list[Incident]:
    """The incidents that `replay` finds, in the form in which they are published."""
    return list(map(incident_of, replay(events, end, settings, series, (), follow_ups)))


def replay(
    events: Iterable[ChangeEvent | dict[str, object]],
    end: float,
    settings: IncidentSettings,
    series: Iterable[tuple[str, Announcement]] = (),
    last_times: Iterable[tuple[str, float]] = (),
    follow_ups: Iterable[FollowUp] = (),
) -> list[IncidentState]:
    """The incidents as they stand at `end`, oldest first, without those merged into others.

    `series` announces the series that exist. Any other is counted from its first event on.
    `last_times` gives the last record's time for each series that went on after `end`.
    """
    tracker = Tracker(settings)
    for key, announcement in series:
        tracker.announce(key, announcement)
    read = [read_event(msgspec.json.encode(event), end) for event in events]
    # Each event counts as published at its own time, but none may take the clock past the end.
    timed = [TimedFollowUp(each, seconds_of(each.timestamp), end) for each in follow_ups]
    for records in (read, timed):
        for record in records:
            record.published = min(record.time, end)
    tracker.take([*read, *timed])
    for key, time in last_times:
        tracker.advance_series(key, time)
    tracker.advance(end)
    found = tracker.ledger.changed_incidents.values()
    return [state for state in found if not state.merged_into]
