"""Finding the series that have fallen silent.

Time is the partition's own clock, which stands still while it has no owner. A silence counts only
up to the latest moment whose input has all been applied, so a backlog hides no active series.
"""

from floc_stream.engine.state import headers_of
from floc_stream.engine.table import StateTable
from floc_stream.worker.durability.store import Store

_SLICE = 4000
_LONGEST_PAUSE = 86400.0


class Expiry:
    def __init__(self, store: Store, table: StateTable, silence: float) -> None:
        self._store = store
        self._table = table
        self._silence = silence
        self._heard_until = 0.0
        self._goal: tuple[int, float] | None = None
        self._next_sweep = silence
        self._last_key: bytes | None = None

    @property
    def is_due(self) -> bool:
        return self._heard_until >= self._next_sweep

    def note(self, position: int, input_end: int, clock: float) -> None:
        """The input ended at `input_end` when the clock showed `clock`."""
        if self._goal and position >= self._goal[0]:
            self._heard_until, self._goal = self._goal[1], None
        self._goal = self._goal or (input_end, clock)

    def take_expired(self, resume: int) -> list[bytes]:
        """Look at the next slice of stored series, and drop the expired ones from memory."""
        stored = self._store.states_after(self._last_key, _SLICE)
        self._last_key = stored[-1][0] if len(stored) == _SLICE else None
        if self._last_key is None:
            self._next_sweep = self._heard_until + min(self._silence / 10, _LONGEST_PAUSE)
        keys, headers = [key for key, _ in stored], headers_of([state for _, state in stored])
        expired = headers["heard"] < self._heard_until - self._silence
        # A replay would bring back a series whose last record lies past the resume offset.
        expired &= headers["next_offset"] <= resume
        slots = self._table.find(keys)
        in_memory = slots >= 0
        expired[in_memory] &= ~self._table.notes["unsaved"][slots[in_memory]]
        self._table.remove(slots[expired & in_memory])
        return [key for key, is_expired in zip(keys, expired, strict=True) if is_expired]
