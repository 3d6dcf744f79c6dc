"""What the worker has done since it started. Moments are readings of time.monotonic."""

import logging
import time
from bisect import bisect_left
from collections import Counter, deque
from dataclasses import dataclass, field

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.observations import Counts

log = logging.getLogger(__name__)

CHECKPOINT_BOUNDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, float("inf"))
_RECENT_EVENTS, _RECENT_SUPPRESSED = 2000, 50_000


@dataclass
class Stats:
    expired: int = 0
    dead_letters: int = 0
    observations: Counts = field(default_factory=Counts)
    rollups: Counts = field(default_factory=Counts)
    """The same counts, for the observations that were offered to rollups."""
    events: Counter[str] = field(default_factory=Counter)
    recent_events: deque[ChangeEvent] = field(default_factory=lambda: deque(maxlen=_RECENT_EVENTS))
    recent_suppressed: deque[tuple[bytes, bytes]] = field(
        default_factory=lambda: deque(maxlen=_RECENT_SUPPRESSED)
    )
    """Recent suppressed changes: the series' key, and the bytes of a SUPPRESSED row."""
    checkpoints: Counter[float] = field(default_factory=Counter)
    """A histogram of checkpoints' durations, keyed by the upper bounds in CHECKPOINT_BOUNDS."""
    checkpoint_seconds: float = 0.0
    reloads: Counter[str] = field(default_factory=lambda: Counter(taken=0, refused=0))
    is_config_refused: bool = False
    """True if the latest reload was refused."""
    needing_restart: list[str] = field(default_factory=list)
    """The settings that the config file has changed, and that no reload can."""
    started_at: float = field(default_factory=time.monotonic)
    checkpointed_at: float = field(default_factory=time.monotonic)
    applying_since: float | None = None
    """Set while the agent has a batch in hand."""
    waiting_since: float | None = None
    """Set while decoding waits for the Schema Registry."""
    waited_until: float = field(default_factory=time.monotonic)
    """When the agent was last unblocked, by the Schema Registry or by a finished checkpoint."""
    checking_since: float | None = None
    """Set while the watchdog's check of the topics waits for Kafka."""

    def checkpointed(self, seconds: float, events: list[ChangeEvent]) -> None:
        """Count a committed checkpoint that took `seconds` and published `events`."""
        self.checkpoints[CHECKPOINT_BOUNDS[bisect_left(CHECKPOINT_BOUNDS, seconds)]] += 1
        self.checkpoint_seconds += seconds
        self.checkpointed_at = time.monotonic()
        if self.applying_since is not None:
            self.waited_until = self.checkpointed_at
        self.recent_events.extend(events)
        for event in events:
            self.events[event.type] += 1
            log.debug(
                "published %s %s in %s at %s",
                event.type,
                event.direction,
                event.key,
                event.timestamp,
            )
