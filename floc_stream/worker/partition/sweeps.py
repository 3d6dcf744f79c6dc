"""Sweeps of a partition's store, a slice at a time, for series that have stopped sending."""

import time
from itertools import compress

import numpy as np

from floc_stream.engine.heartbeat import HEARTBEAT, deadlines
from floc_stream.engine.observations import LONG_AGO, NEVER
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import headers_of, section_of
from floc_stream.engine.table import StateTable
from floc_stream.worker.durability.store import Cursor, Store

_SLICE = 4000
_LONGEST_PAUSE = 86400.0  # Seconds between sweeps for expiry.
_PAUSE_FACTOR = 20  # Sweeps for silence pause this many times as long as the last one took.


class Expiry:
    """Finds the series that have sent nothing for `silence` seconds, so that they can be deleted.

    Time is the partition's own clock, which stands still while it has no owner. A silence counts
    only up to the latest moment whose input has all been applied, so an active series does not
    expire because its records are still in a backlog.
    """

    def __init__(self, store: Store, table: StateTable, silence: float) -> None:
        self._store = store
        self._table = table
        self._silence = silence
        self._applied_until = 0.0
        # An end offset that is still to be reached, and the clock when the input ended there.
        self._pending_end: tuple[int, float] | None = None
        self._next_sweep = silence
        self._cursor = Cursor(store)

    @property
    def is_due(self) -> bool:
        return self._applied_until >= self._next_sweep

    def note(self, position: int, input_end: int, clock: float) -> None:
        """Note that `position` is reached, and that the input ended at `input_end` at `clock`."""
        if self._pending_end and position >= self._pending_end[0]:
            self._applied_until, self._pending_end = self._pending_end[1], None
        self._pending_end = self._pending_end or (input_end, clock)

    def take_expired(self, resume: int) -> tuple[list[bytes], np.ndarray]:
        """Return the expired keys in the next slice of the store, and drop them from memory.

        It also returns the slots of their cohorts' other unsaved series. Those must be saved with
        the deletion, or a replay would judge their earlier records without the expired series.
        """
        stored = self._cursor.next_slice(_SLICE)
        if self._cursor.is_at_end:
            self._cursor = Cursor(self._store)
            self._next_sweep = self._applied_until + min(self._silence / 10, _LONGEST_PAUSE)
        keys, headers = list(stored), headers_of(list(stored.values())).copy()
        table, slots = self._table, self._table.find(keys)
        in_memory = slots >= 0
        headers[in_memory] = table.headers[slots[in_memory]]  # These may be newer.
        # A partition tags each state with its clock at the series' latest record.
        expired = headers["owner_tag"] < self._applied_until - self._silence
        # A replay would bring back a series whose last record lies past the resume offset.
        expired &= headers["next_offset"] <= resume
        if table.context:
            expired &= ~np.isin(slots, _still_needed(table, slots[expired & in_memory]))
        leaving = slots[expired & in_memory]
        siblings = [table.keys[n] for n in np.setdiff1d(table.saved_together(leaving), leaving)]
        table.remove(leaving)
        return list(compress(keys, expired)), table.find(siblings)


def _still_needed(table: StateTable, silent: np.ndarray) -> list[int]:
    """Those of the silent series that are the state, the mode or the group of a series that stays.

    A state that is sent only when it changes may be silent for as long as its unit runs.
    """
    links = table.linked_context().links[: len(table)]
    stays = links["is_in_context"].copy()
    stays[silent] = False
    needed = silent[np.isin(silent, links["group"][stays])].tolist()
    next_in_unit = links["next_in_unit"]
    for field in silent[~links["is_watched"][silent]].tolist():
        other = next_in_unit[field]
        while other != field and not stays[other]:
            other = next_in_unit[other]
        if other != field:
            needed.append(field)
    return needed


class SilenceSweep:
    """Looks for silent series among those only on disk, once one of them can have news."""

    def __init__(self, store: Store, pipeline: Pipeline) -> None:
        self._store = store
        self._table, self._silence = pipeline.table, pipeline.silence
        # No series on disk reaches a milestone before this event time, which each sweep finds.
        self._earliest = LONG_AGO if pipeline.silence.is_watched else NEVER
        self._cursor: Cursor | None = None
        self._paused_until = self._cost = 0.0

    @property
    def is_due(self) -> bool:
        is_time = self._silence.now > self._earliest and time.monotonic() >= self._paused_until
        return self._cursor is not None or is_time

    def note_eviction(self, slots: np.ndarray) -> None:
        """These series are about to be dropped from memory."""
        self._earliest = int(self._table.deadlines(slots).min(initial=self._earliest))

    def sweep_next_slice(self) -> None:
        """Look at the next slice, and load the series that are overdue."""
        started = time.monotonic()
        if self._cursor is None:
            self._cursor, self._earliest, self._cost = Cursor(self._store), NEVER, 0.0
        stored = self._cursor.next_slice(_SLICE)
        if self._cursor.is_at_end:
            self._cursor = None
        slots = self._table.find(list(stored))
        heartbeats = {
            key: heartbeat
            for (key, state), slot in zip(stored.items(), slots.tolist(), strict=True)
            if slot < 0 and (heartbeat := section_of(state, "heartbeat"))
        }
        # Every format of that section so far has the same bytes.
        due = deadlines(np.frombuffer(b"".join(heartbeats.values()), HEARTBEAT))
        is_overdue = due < self._silence.now
        self._earliest = int(due.min(initial=self._earliest, where=~is_overdue))
        self._silence.recall(list(compress(heartbeats, is_overdue)))
        self._cost += time.monotonic() - started
        self._paused_until = time.monotonic() + _PAUSE_FACTOR * self._cost
