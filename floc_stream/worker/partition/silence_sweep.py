"""Looking for silent series among those that are only on disk."""

import time

import numpy as np

from floc_stream.engine.heartbeat import HEARTBEAT, deadlines
from floc_stream.engine.observations import LONG_AGO, NEVER
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import section_of
from floc_stream.worker.durability.store import Store

_SLICE = 4000
_PAUSE_FACTOR = 20  # The pause between sweeps is this many times as long as the last one took.


class SilenceSweep:
    """Sweeps the store, but only once one of its series can have fallen silent."""

    def __init__(self, store: Store, pipeline: Pipeline) -> None:
        self._store = store
        self._table, self._silence = pipeline.table, pipeline.silence
        # No series on disk falls silent before this event time. It is unknown until a sweep.
        self._earliest = LONG_AGO if pipeline.silence.is_watched else NEVER
        self._last_key: bytes | None = None
        self._paused_until = self._cost = 0.0

    @property
    def is_due(self) -> bool:
        is_time = self._silence.now > self._earliest and time.monotonic() >= self._paused_until
        return self._last_key is not None or is_time

    def note_eviction(self, slots: np.ndarray) -> None:
        """These series are about to be dropped from memory."""
        self._earliest = int(self._table.deadlines(slots).min(initial=self._earliest))

    def sweep_next_slice(self) -> None:
        """Look at the next slice, and load the series that are overdue."""
        started = time.monotonic()
        if self._last_key is None:
            self._earliest, self._cost = NEVER, 0.0
        stored = self._store.states_after(self._last_key, _SLICE)
        self._last_key = stored[-1][0] if len(stored) == _SLICE else None
        slots = self._table.find([key for key, _ in stored])
        heartbeats = {
            key: heartbeat
            for (key, state), slot in zip(stored, slots.tolist(), strict=True)
            if slot < 0 and (heartbeat := section_of(state, "heartbeat"))
        }
        due = deadlines(np.frombuffer(b"".join(heartbeats.values()), HEARTBEAT))
        is_overdue = due < self._silence.now
        self._earliest = int(due.min(initial=self._earliest, where=~is_overdue))
        self._silence.recall(
            [key for key, late in zip(heartbeats, is_overdue, strict=True) if late]
        )
        self._cost += time.monotonic() - started
        self._paused_until = time.monotonic() + _PAUSE_FACTOR * self._cost
