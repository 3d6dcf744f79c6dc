"""What the worker has done since it started."""

from dataclasses import dataclass, field

from floc_stream.engine.engine import Counts


@dataclass
class Stats:
    checkpoints: int = 0
    expired: int = 0
    dead_letters: int = 0
    observations: Counts = field(default_factory=Counts)
    waiting_since: float | None = None
    """Set while the agent waits for the Schema Registry."""

    def checkpointed(self, seconds: float, states: int) -> None:
        self.checkpoints += 1
