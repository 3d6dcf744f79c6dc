"""What time it is by the events' own clocks, any one of which may be wrong."""

import msgspec

from floc_stream.incidents.event import Event
from floc_stream.incidents.state import IncidentState

_BEFORE_ANY_EVENT = -1e15
_PROMPT = 300.0  # Seconds. An event that is published so soon after its time is of the present.


class FleetClock(msgspec.Struct):
    """It goes on at the pace of the wall clock, and faster while history is replayed.

    It moves ahead only to a time that has two witnesses: an event and the moment at which that was
    published, or two events in a row that belong to different series and incidents.
    """

    time: float = _BEFORE_ANY_EVENT
    set_at: float = 0.0
    """By the wall clock."""
    last_witness: tuple[float, str, str] | None = None
    """The time, the series and the incident of the last event."""

    def at(self, wall: float) -> float:
        return self.time + max(wall - self.set_at, 0.0)

    def hear(self, event: Event, incident: str) -> None:
        claimed = min(event.time, event.published)
        agreed = claimed if abs(event.time - event.published) < _PROMPT else _BEFORE_ANY_EVENT
        if self.last_witness:
            time, other_key, other_incident = self.last_witness
            if other_key != event.key and other_incident != incident:
                agreed = max(agreed, min(claimed, time))
        self.last_witness = claimed, event.key, incident
        now = self.at(event.published)
        if agreed > now or event.published > self.set_at:
            self.time, self.set_at = max(agreed, now), event.published

    def stamp(self, incident: IncidentState, event: Event) -> None:
        """Note that the event is the incident's latest, and how far its clock is off."""
        incident.active_at = max(incident.active_at, event.time)
        incident.published_at = max(incident.published_at, event.published)
        incident.lag = max(self.at(event.published) - incident.active_at, 0.0)

    def time_of(self, incident: IncidentState, wall: float) -> float:
        """The present time by the incident's own clock, which may be slow or fast."""
        return max(self.at(wall) - incident.lag, incident.active_at + wall - incident.published_at)
