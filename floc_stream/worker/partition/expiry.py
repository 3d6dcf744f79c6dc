"""Finds the series that have sent nothing for --expire-after, so that they can be deleted.

Time is the partition's own clock, which stands still while it has no owner. A silence counts only
up to the latest moment whose input has all been applied, so an active series does not expire
because its records are still in a backlog.
"""

from floc_stream.engine.state import headers_of
from floc_stream.engine.table import StateTable
from floc_stream.worker.durability.store import Store

_SLICE = 4000
_LONGEST_PAUSE = 86400.0


class Expiry:
    """Sweeps the store, a slice at a time, for series that were silent for `silence` seconds."""

    def __init__(self, store: Store, table: StateTable, silence: float) -> None:
        self._store = store
        self._table = table
        self._silence = silence
        self._applied_until = 0.0
        # An end offset that is still to be reached, and the clock when the input ended there.
        self._pending_end: tuple[int, float] | None = None
        self._next_sweep = silence
        self._last_key: bytes | None = None

    @property
    def is_due(self) -> bool:
        return self._applied_until >= self._next_sweep

    def note(self, position: int, input_end: int, clock: float) -> None:
        """Note that `position` is reached, and that the input ended at `input_end` at `clock`."""
        if self._pending_end and position >= self._pending_end[0]:
            self._applied_until, self._pending_end = self._pending_end[1], None
        self._pending_end = self._pending_end or (input_end, clock)

    def take_expired(self, resume: int) -> list[bytes]:
        """Return the expired keys in the next slice of the store, and drop them from memory."""
        stored = self._store.states_after(self._last_key, _SLICE)
        self._last_key = stored[-1][0] if len(stored) == _SLICE else None
        if self._last_key is None:
            self._next_sweep = self._applied_until + min(self._silence / 10, _LONGEST_PAUSE)
        keys, headers = [key for key, _ in stored], headers_of([state for _, state in stored])
        # A partition tags each state with its clock at the series' latest record.
        expired = headers["owner_tag"] < self._applied_until - self._silence
        # A replay would bring back a series whose last record lies past the resume offset.
        expired &= headers["next_offset"] <= resume
        slots = self._table.find(keys)
        in_memory = slots >= 0
        expired[in_memory] &= ~self._table.notes["unsaved"][slots[in_memory]]
        self._table.remove(slots[expired & in_memory])
        return [key for key, is_expired in zip(keys, expired, strict=True) if is_expired]
