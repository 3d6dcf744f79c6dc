"""A worker's events, set beside the changes that were planted."""

from dataclasses import dataclass
from statistics import median

from floc_stream.engine.events import ChangeEvent
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.local.fleet import Change, Sensor

LONGEST_DELAY = 150
"""An alarm more records than this after a planted change is not credited to it."""


@dataclass(frozen=True)
class Finding:
    sensor: Sensor
    event: ChangeEvent
    change: Change | None
    """None if nothing planted explains the event."""

    @property
    def delay(self) -> int:
        """Records from the first changed one to the event's release; 0 with no change."""
        return self.event.decided_index - self.change.index if self.change else 0

    @property
    def right_type(self) -> bool:
        return self.change is not None and self.change.type == self.event.type


class Scoreboard:
    def __init__(self, sensors: list[Sensor]) -> None:
        self.sensors = {sensor.name: sensor for sensor in sensors}
        self.findings: list[Finding] = []
        self.rounds_sent = 0
        self._events: dict[str, ChangeEvent] = {}

    def add(self, event: ChangeEvent) -> None:
        """Credit a change to the first event that follows it closely, in its direction."""
        if event.id in self._events:
            return
        self._events[event.id] = event
        # The worker adds a series of its own for each group of peers.
        sensor = self.sensors.get(event.key) or Sensor(event.key, "", 0.0, 0.0, None)
        if event.type == "spike" and sensor.change and event.index >= sensor.change.index:
            # A spike may be the first report of a planted change, which is judged by the event that
            # follows.
            return
        change = sensor.change if sensor in self.unfound() else None
        explained = (
            change is not None
            and 0 <= event.index - change.index <= LONGEST_DELAY
            and (event.direction == "up") == (change.size > 0)
        )
        self.findings.append(Finding(sensor, event, change if explained else None))

    def unfound(self) -> list[Sensor]:
        """The sensors with a planted change, past or to come, that no event is credited to."""
        found = {finding.sensor for finding in self.findings if finding.change}
        return [s for s in self.sensors.values() if s.change and s not in found]

    def shared_faults(self) -> list[str]:
        """The incidents of several series, as `alert` would deliver them."""
        series = [(name, Announcement({}, None)) for name in self.sensors]
        incidents = incidents_in(self._events.values(), 0, IncidentSettings.parse({}), series)
        return [f"One incident: {each.summary}" for each in incidents if each.series_count > 1]

    def found_in_context(self) -> list[str]:
        """The worker's words for the changes that a series' own history would not have shown."""
        events = (finding.event for finding in self.findings if finding.change)
        return [f"In context: {each.summary}" for each in events if each.basis != "history"]

    def summary(self) -> str:
        found = [finding for finding in self.findings if finding.change]
        missed = sum(s.change.index < self.rounds_sent for s in self.unfound() if s.change)
        text = f"Found {len(found)} of {len(found) + missed} planted changes"
        if found:
            text += (
                f", {sum(finding.right_type for finding in found)} with the right type, "
                f"after a median of {median(finding.delay for finding in found):g} records"
            )
        return (
            f"{text}.\nEvents with no planted change: {len(self.findings) - len(found)}, "
            f"in {self.rounds_sent * len(self.sensors):,} records of {len(self.sensors)} series."
        )
