"""The present in event time, estimated from series whose clocks may each be wrong."""

import msgspec

from floc_stream.incidents.event import Event, TimedFollowUp
from floc_stream.incidents.state import IncidentState

_BEFORE_ANY_EVENT = -1e15
# An event that is published within this of its own time is taken to have a correct clock.
_PROMPT_SECONDS = 300.0


class FleetClock(msgspec.Struct):
    """The fleet's event time. It runs with the wall clock, and faster while history is replayed.

    It jumps ahead only to a time that two sources confirm: an event and its Kafka timestamp, or two
    consecutive events of different series and incidents. So one wrong clock resolves nothing.
    """

    time: float = _BEFORE_ANY_EVENT
    set_at: float = 0.0
    """The wall-clock time at which `time` was last set."""
    last_witness: tuple[float, str, str] | None = None
    """The time, the series and the incident of the last event."""

    def at(self, wall: float) -> float:
        """The fleet's event time when the wall clock shows `wall`."""
        return self.time + max(wall - self.set_at, 0.0)

    def note_event(self, event: Event, incident: str) -> None:
        """Move the clock ahead to the event's time, as far as a second source confirms that."""
        claimed = min(event.time, event.published)
        confirmed = (
            claimed if abs(event.time - event.published) < _PROMPT_SECONDS else _BEFORE_ANY_EVENT
        )
        if self.last_witness:
            time, other_key, other_incident = self.last_witness
            if other_key != event.key and other_incident != incident:
                confirmed = max(confirmed, min(claimed, time))
        self.last_witness = claimed, event.key, incident
        now = self.at(event.published)
        if confirmed > now or event.published > self.set_at:
            self.time, self.set_at = max(confirmed, now), event.published

    def stamp(self, incident: IncidentState, event: Event | TimedFollowUp) -> None:
        """Record the event as the incident's latest, and how far the incident lags this clock."""
        incident.active_at = max(incident.active_at, event.time)
        incident.published_at = max(incident.published_at, event.published)
        incident.lag = max(self.at(event.published) - incident.active_at, 0.0)

    def time_of(self, incident: IncidentState, wall: float) -> float:
        """The present time by the incident's own clock, which may be slow or fast."""
        return max(self.at(wall) - incident.lag, incident.active_at + wall - incident.published_at)
