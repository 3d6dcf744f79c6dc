"""What the service's threads show of themselves. Moments are readings of time.monotonic."""

import time
from dataclasses import dataclass, field

from floc_stream.incidents.model import Incident

_PATIENCE = 60.0
_RECEIVER_PATIENCE = 5.0


@dataclass
class Delivery:
    """One sink's."""

    sent: int = 0
    failures: int = 0
    refused: int = 0
    """Incidents that the receiver called malformed, and that were passed over."""
    backlog: int = 0
    """Offsets of the incidents topic that it has yet to get."""
    failing_since: float | None = None
    cause: str = ""


@dataclass
class Status:
    role: str = "starting"
    """Or standby, or active."""
    events: int = 0
    unreadable: int = 0
    incidents: dict[str, Incident] = field(default_factory=dict)
    """The open ones, and the latest that were resolved. It is replaced whole, never changed."""
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    worked_at: float = field(default_factory=time.monotonic)
    cause: str = ""
    """Of the latest failure with Kafka."""

    def open_incidents(self) -> list[Incident]:
        return [incident for incident in self.incidents.values() if incident.status == "open"]

    def problems(self) -> list[str]:
        now = time.monotonic()
        found = [
            f"{name} has taken nothing for {now - each.failing_since:.0f} s: {each.cause}"
            for name, each in self.deliveries.items()
            if each.failing_since and now - each.failing_since > _RECEIVER_PATIENCE
        ]
        if now - self.worked_at > _PATIENCE:
            found.append(f"Kafka has not answered for {now - self.worked_at:.0f} s. {self.cause}")
        return found
