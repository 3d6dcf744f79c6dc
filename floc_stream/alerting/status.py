"""What the service's threads report to its HTTP routes. Times are readings of time.monotonic."""

import time
from dataclasses import dataclass, field
from typing import Literal

from floc_stream.incidents.state import IncidentState, Series

# Seconds for which Kafka, or a receiver, may fail before /healthz reports it.
_KAFKA_GRACE = 60.0
_RECEIVER_GRACE = 5.0
_STALE_AFTER = 15.0  # Seconds. A healthy copy gets an answer from Kafka at least every ten.


@dataclass
class Delivery:
    """The counts and the latest failure of the deliveries to one receiver."""

    sent: int = 0
    failures: int = 0
    refused: int = 0
    """Incidents that the receiver called malformed. It got them without users' text, or never."""
    backlog: int = 0
    """Offsets of the incidents topic that it has yet to get."""
    failing_since: float | None = None
    cause: str = ""

    @property
    def failing_seconds(self) -> float:
        return time.monotonic() - self.failing_since if self.failing_since else 0.0


@dataclass
class Status:
    """The state of this copy of the service."""

    role: Literal["starting", "standby", "active"] = "starting"
    is_loading: bool = True
    """True while incidents may be missing, since the stored state or a backlog is being read."""
    events: int = 0
    follow_ups: int = 0
    unreadable: int = 0
    incidents: dict[str, IncidentState] = field(default_factory=dict)
    """Snapshots of all the stored incidents. Read them through `listed`."""
    series: dict[str, Series] = field(default_factory=dict)
    """On the active copy this is the tracker's own dict, which another thread keeps changing."""
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    worked_at: float = field(default_factory=time.monotonic)
    """When Kafka last answered."""
    cause: str = ""
    """The message of the latest failure with Kafka."""

    def listed(self) -> list[IncidentState]:
        """A copy that is made in one step, since another thread may be changing the dict."""
        return list(self.incidents.values())

    def open_count(self) -> int:
        return sum(incident.status == "open" for incident in self.listed())

    def stale_for(self) -> float | None:
        """For how long the incidents may have been out of date; None if they are current."""
        silence = time.monotonic() - self.worked_at
        return silence if silence > _STALE_AFTER else None

    def problems(self) -> list[str]:
        found = [
            f"{name} has taken nothing for {each.failing_seconds:.0f} s: {each.cause}"
            for name, each in list(self.deliveries.items())
            if each.failing_seconds > _RECEIVER_GRACE
        ]
        if (silence := time.monotonic() - self.worked_at) > _KAFKA_GRACE:
            found.append(f"Kafka has not answered for {silence:.0f} s. {self.cause}")
        return found
