"""The table of a pipeline's series: it loads, holds and serialises their states.

Each series has a slot, which indexes its key, its header and its notes. Its detector's state is a
row in the pool of the rule that it matches, or on that pool's shelf (a scratch file).
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, repeat
from operator import countOf
from pathlib import Path

import numpy as np

from floc_stream.detection.followed import FOLLOWED
from floc_stream.detection.method import Status
from floc_stream.engine.context.store import ContextStore
from floc_stream.engine.heartbeat import deadlines
from floc_stream.engine.naming import is_group
from floc_stream.engine.observations import NEVER
from floc_stream.engine.planned.schedule import Schedule, Schedules
from floc_stream.engine.pool import MIN_ROWS, Pool, compaction_moves, grown
from floc_stream.engine.rules import Matcher
from floc_stream.engine.sections import UNSTORED, table_size
from floc_stream.engine.series import SERIES_BYTES, Series
from floc_stream.engine.state import (
    FORMAT_VERSION,
    HEADER,
    DamagedStateError,
    check_version,
    headers_of,
    with_last_section,
    with_stored_labels,
)
from floc_stream.text import series_name

Loader = Callable[[list[bytes]], list[bytes | None]]
"""Fetches the stored state of each key; None for a series that has none."""

# A row of `StateTable.notes`: what is tracked for a series in memory, and never stored.
SERIES_INFO = np.dtype(
    [
        ("unsaved_from", "i8"),  # The first offset that the stored state lacks.
        ("deadline", "i8"),  # While it is on the shelf: its `deadlines`.
        ("pool_row", "i4"),  # If negative, it is ~position on the pool's shelf.
        ("schedule", "i4"),  # The number of its Schedule of planned windows.
        ("pool", "i2"),  # The key of its pool in `StateTable.pools`.
        ("unsaved", "?"),  # It has changed since it was last saved.
        ("stored", "?"),  # The store has a state for it.
    ]
)
ABSENT = -1

_log = logging.getLogger(__name__)

_MOST_IGNORED = 100_000  # Ignored series whose names are kept, to see whether a reload wants one.
_OVERHEAD = 172  # Bytes per series: its notes, and its key's object, list entry and dict entry.


class StateTable:
    def __init__(self, load: Loader | None = None, stores_labels: bool = False) -> None:
        """With `stores_labels`, the state of a key that is a Series holds its labels too."""
        self.load, self.stores_labels = load, stores_labels
        self.on_labels: Callable[[Series], None] | None = None
        """Called when a series that was stored without its labels has been given them."""
        self.inherit: Callable[[list[bytes], Pool], list[bytes | None]] | None = None
        """Fetches primed states that fit a pool, for series with no stored state."""
        self.on_damage: Callable[[bytes, DamagedStateError], None] = _warn_of_damage
        self.pools: dict[int, Pool] = {}
        self.context: ContextStore | None = None
        self.configure([], Matcher(()), Schedules(()))

    def configure(
        self,
        pools: Sequence[Pool | None],
        matcher: Matcher,
        schedules: Schedules,
        context: ContextStore | None = None,
    ) -> None:
        """Drop every series, and switch to these pools.

        `pools` has an entry for each result of the matcher. None means that the series is ignored.
        """
        self.clear()
        self.ignored: set[bytes] | None = set()
        """The series that were asked for, and that a rule ignores. None if they are too many."""
        self.pools = {number: pool for number, pool in enumerate(pools) if pool}
        self._matcher, self.schedules, self.context = matcher, schedules, context

    def renumber(
        self,
        kept: dict[int, int],
        pools: Sequence[Pool | None],
        matcher: Matcher,
        schedules: Schedules,
    ) -> None:
        """Like `configure`, but the series stay. Each must keep its settings and its windows.

        `kept` gives the new number of each pool that goes on.
        """
        going_on = {kept[old]: pool for old, pool in self.pools.items() if old in kept}
        self.pools = {n: going_on.get(n, pool) for n, pool in enumerate(pools) if pool}
        self._matcher, self.schedules, notes = matcher, schedules, self.notes
        new_numbers = np.zeros(max(kept) + 1, int)
        new_numbers[list(kept)] = list(kept.values())
        notes["pool"] = new_numbers[notes["pool"]]
        _, examples, which = np.unique(notes["schedule"], return_index=True, return_inverse=True)
        notes["schedule"] = schedules.numbers_of([self.keys[slot] for slot in examples])[which]

    def clear(self) -> None:
        """Drop every series, and give the memory back."""
        self._empty()
        if self.context:
            self.context.clear()
        for pool in self.pools.values():
            pool.clear()

    def _empty(self) -> None:
        self.keys: list[bytes] = []
        self._key_bytes = 0
        self._slots: dict[bytes, int] = {}
        self._headers = np.zeros(MIN_ROWS, HEADER)
        self._notes = np.zeros(MIN_ROWS, SERIES_INFO)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def state_size(self) -> float:
        """About the mean size of a state."""
        detectors = sum((pool.size + pool.shelved) * pool.width for pool in self.pools.values())
        return HEADER.itemsize + self._context_width + detectors / max(len(self), 1)

    @property
    def memory(self) -> int:
        """About how many bytes the series take."""
        return self.bookkeeping + sum(pool.size * pool.width for pool in self.pools.values())

    @property
    def bookkeeping(self) -> int:
        """The bytes that would stay if every state were on the shelf."""
        followed = sum(len(pool.followed) for pool in self.pools.values()) * FOLLOWED.itemsize
        each = HEADER.itemsize + _OVERHEAD + self._context_width
        return len(self) * each + self._key_bytes + followed

    @property
    def _context_width(self) -> int:
        return self.context.width if self.context else 0

    @property
    def shelved(self) -> int:
        return sum(pool.shelved for pool in self.pools.values())

    @property
    def headers(self) -> np.ndarray:
        """A view that is valid until series are added or removed."""
        return self._headers[: len(self.keys)]

    @property
    def notes(self) -> np.ndarray:
        return self._notes[: len(self.keys)]

    def linked_context(self) -> ContextStore:
        """The context, once every series is linked to its unit and its group."""
        store = self.context
        assert store
        if store.linked < len(self):
            groups = store.unlinked_groups()
            store.link(dict(zip(groups, self.slots(groups).tolist(), strict=True)))
        return store

    def saved_together(self, slots: np.ndarray) -> np.ndarray:
        """These slots, and the unsaved ones of their cohorts, which one transaction must hold."""
        if not (self.context and len(slots)):
            return slots
        is_chosen = self.linked_context().cohorts_of(slots) & self.notes["unsaved"]
        is_chosen[slots] = True
        return np.flatnonzero(is_chosen)

    def find(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot; ABSENT where it is not in memory."""
        return np.fromiter(map(self._slots.get, keys, repeat(ABSENT)), np.int64, len(keys))

    def is_in_memory(self, key: bytes) -> bool:
        """False for a series whose state is on the shelf, although it has a slot."""
        return key in self._slots and bool(self._notes["pool_row"][self._slots[key]] >= 0)

    def slots(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot, after loading or creating its state. An ignored series is ABSENT."""
        slots = self.find(keys)
        (absent,) = (slots == ABSENT).nonzero()
        if len(absent):
            absent_keys = [keys[index] for index in absent.tolist()]
            self._add(list(dict.fromkeys(absent_keys)))
            slots[absent] = self.find(absent_keys)
        if self.shelved:
            self.unshelve(slots[slots != ABSENT])
        if self.stores_labels and Series in map(type, keys):
            self._adopt_labels(keys, slots)
        return slots

    def shelve(self, slots: np.ndarray, folder: Path) -> None:
        """Move these series' states out of memory. They keep their slots, and stay unsaved."""
        self._notes["deadline"][slots] = self.deadlines(slots)
        leaving = list(self.by_pool(slots))
        for pool, rows, pool_rows in leaving:
            self._notes["pool_row"][slots[rows]] = ~pool.shelve(pool_rows, folder)
        self._close_gaps(leaving)

    def unshelve(self, slots: np.ndarray) -> None:
        """Bring back into memory those of these series' states that are on the shelf."""
        slots = np.unique(slots[self._notes["pool_row"][slots] < 0])
        for pool, rows, pool_rows in self.by_pool(slots) if len(slots) else ():
            order = np.argsort(~pool_rows)
            self._notes["pool_row"][slots[rows[order]]] = pool.unshelve(~pool_rows[order])

    def by_pool(self, slots: np.ndarray) -> Iterator[tuple[Pool, np.ndarray, np.ndarray]]:
        """Split `slots` by pool. Yields a pool, indices into `slots`, and their rows in the pool.

        A negative row is a position on the shelf, with all bits flipped.
        """
        notes = self._notes
        for number, pool in self.pools.items():
            if len(self.pools) == 1:
                yield pool, np.arange(len(slots)), notes["pool_row"][slots]
            elif len(rows := np.flatnonzero(notes["pool"][slots] == number)):
                yield pool, rows, notes["pool_row"][slots[rows]]

    def place_of(self, slot: int) -> tuple[Pool, int]:
        """A series' pool and its row there, after bringing it back from the shelf."""
        notes = self._notes
        if notes["pool_row"][slot] < 0:
            self.unshelve(np.array([slot]))
        return self.pools[notes["pool"][slot]], int(notes["pool_row"][slot])

    def schedule_of(self, slot: int) -> Schedule | None:
        return self.schedules[self._notes["schedule"][slot]] if self.schedules else None

    def status(self, slot: int) -> Status:
        pool, pool_row = self.place_of(slot)
        return pool.method.status(pool.states, pool_row)

    def deadlines(self, slots: np.ndarray) -> np.ndarray:
        """The soonest that each of these series reaches a milestone of silence, or NEVER."""
        due = np.where(self._notes["pool_row"][slots] < 0, self._notes["deadline"][slots], NEVER)
        for pool, rows, pool_rows in self.by_pool(slots):
            if pool.watches_silence:
                in_memory = pool_rows >= 0
                due[rows[in_memory]] = deadlines(pool.states["heartbeat"], pool_rows[in_memory])
        return due

    def dump(self, slots: np.ndarray) -> list[bytes]:
        """Serialise these series' states as they are stored."""
        states = np.empty(len(slots), object)
        for pool, rows, pool_rows in self.by_pool(slots):
            headers = self._headers[slots[rows]].view(np.uint8).reshape(-1, HEADER.itemsize)
            states[rows] = pool.dump(pool_rows, headers)
        for row, slot in enumerate(slots.tolist() if self.stores_labels else ()):
            if isinstance(key := self.keys[slot], Series):
                states[row] = with_last_section(states[row], "series", key.packed)
        for row, slot in enumerate(slots.tolist() if self.context else ()):
            states[row] = self.linked_context().with_sections(slot, states[row])
        return states.tolist()

    def copy_of(self, key: bytes) -> "StateTable | None":
        """A table of one series, as it would be loaded; None if it is unknown or ignored."""
        slots = self.find([key])
        states: list[bytes | None] = [None]
        if slots[0] != ABSENT:
            states = list(self.dump(slots))
        elif self.load:
            states = self.load([key])
        if states[0] is None:
            return None
        copy = StateTable(lambda _: states)
        copy._matcher = self._matcher
        copy.pools = {
            number: Pool(pool.method, pool.settings, pool.context)
            for number, pool in self.pools.items()
        }
        if copy.slots([key])[0] == ABSENT:
            return None
        if slots[0] != ABSENT:  # A stored state lacks the latest reading, which a look-up shows.
            ((pool, _, pool_rows),) = self.by_pool(slots)
            own = copy.pools[int(copy.notes["pool"][0])]
            if UNSTORED in (own.dtype.names or ()):
                latest = pool.copy_rows(pool_rows).view(pool.dtype)[UNSTORED][0]
                latest["followed"] = own.states[UNSTORED]["followed"][0]
                own.states[UNSTORED][:1] = latest
        return copy

    def restart(self, slots: np.ndarray, next_offset: int) -> None:
        """Reset these series' states. They will skip Kafka records below `next_offset`."""
        for name in ("late_run", "count", "time", "stray_time", "interval"):
            self._headers[name][slots] = 0
        self._headers["next_offset"][slots] = next_offset
        if self.context:
            self.context.blank(slots)
        self.unshelve(slots)
        for pool, _, pool_rows in self.by_pool(slots):
            pool.blank(pool_rows)

    def remove(self, slots: np.ndarray) -> None:
        """Drop series from memory. The last ones move into their slots."""
        if not len(slots):
            return
        self.unshelve(slots)
        emptied = list(self.by_pool(slots))
        for pool, _, pool_rows in emptied:
            pool.blank(pool_rows)
        keys = [self.keys[slot] for slot in slots.tolist()]
        self._key_bytes -= _bytes_of(keys)
        for key in keys:
            del self._slots[key]
        holes, movers = compaction_moves(slots, len(self))
        self._headers[holes], self._notes[holes] = self._headers[movers], self._notes[movers]
        for hole, mover in zip(holes.tolist(), movers.tolist(), strict=True):
            self.keys[hole] = key = self.keys[mover]
            self._slots[key] = hole
        del self.keys[len(self) - len(slots) :]
        if self.context:
            self.context.remove(len(slots), holes, movers)
        self._close_gaps(emptied)

    def _close_gaps(self, emptied: list[tuple[Pool, np.ndarray, np.ndarray]]) -> None:
        """Remove rows from their pools, and update the notes of the series that fill the gaps."""
        new_rows = {pool: pool.remove(pool_rows) for pool, _, pool_rows in emptied}
        notes = self.notes
        for number, pool in self.pools.items():
            if pool in new_rows:
                moved = np.flatnonzero((notes["pool"] == number) & (notes["pool_row"] >= pool.size))
                notes["pool_row"][moved] = new_rows[pool][notes["pool_row"][moved] - pool.size]

    def _adopt_labels(self, keys: list[bytes], slots: np.ndarray) -> None:
        """Replace plain names, as earlier releases stored them, with the Series among `keys`."""
        for key, slot in zip(keys, slots.tolist(), strict=True):
            if slot != ABSENT and type(self.keys[slot]) is bytes and isinstance(key, Series):
                self.keys[slot] = key
                self._key_bytes += SERIES_BYTES
                if self.on_labels:
                    self.on_labels(key)

    def pools_of(self, keys: list[bytes]) -> np.ndarray:
        """The number of each key's pool. A group's series has one even if a rule ignores it."""
        numbers = self._matcher.first_rules(keys)
        for row, key in enumerate(keys if self.context else ()):
            if numbers[row] not in self.pools and is_group(key):
                numbers[row] = max(self.pools)
        return numbers

    def _add(self, keys: list[bytes]) -> None:
        numbers = self.pools_of(keys)
        if self.ignored is not None:
            self.ignored.update(compress(keys, (~np.isin(numbers, list(self.pools))).tolist()))
            self.ignored = self.ignored if len(self.ignored) <= _MOST_IGNORED else None
        for number, pool in self.pools.items():
            if pool_keys := list(compress(keys, (numbers == number).tolist())):
                self._add_to(number, pool, pool_keys)

    def _add_to(self, number: int, pool: Pool, keys: list[bytes]) -> None:
        """Give new series their slots and pool rows, and load any stored or primed states."""
        stored: list[bytes | None] = self.load(keys) if self.load else [None] * len(keys)
        is_stored = np.array([state is not None for state in stored])
        if self.inherit and len(new := np.flatnonzero(~is_stored).tolist()):
            primed = self.inherit([keys[row] for row in new], pool)
            for row, state in zip(new, primed, strict=True):
                stored[row] = state
        if self.stores_labels:
            pairs = zip(keys, stored, strict=True)
            keys = [with_stored_labels(key, state) if state else key for key, state in pairs]
        start, end = len(self), len(self) + len(keys)
        if end > len(self._headers):
            self._headers = grown(self._headers, end + end // 4)
            self._notes = grown(self._notes, end + end // 4)
        headers, notes = self._headers[start:end], self._notes[start:end]
        headers[:], notes[:] = 0, 0
        notes["pool"], notes["pool_row"] = number, pool.add(len(keys))
        notes["stored"], notes["schedule"] = is_stored, self.schedules.numbers_of(keys)
        if found := [row for row, state in enumerate(stored) if state is not None]:
            states = [state for state in stored if state is not None]
            for index, error in self._restore(pool, start + np.array(found), states):
                self.on_damage(keys[found[index]], error)
        if self.context:
            fits = (headers["shape"] == pool.shape).tolist()
            usable = [state if is_fit else None for state, is_fit in zip(stored, fits, strict=True)]
            self.context.add(keys, number, usable)
        headers["version"], headers["shape"] = FORMAT_VERSION, pool.shape
        self._slots.update(zip(keys, range(start, end), strict=True))
        self.keys += keys
        self._key_bytes += _bytes_of(keys)

    def _restore(
        self, pool: Pool, slots: np.ndarray, states: list[bytes]
    ) -> Iterator[tuple[int, DamagedStateError]]:
        """Load stored states into `slots`. Yields the index and the error of each damaged one.

        A state that is damaged, or was built under other settings, keeps only its header.
        """
        self._headers[slots] = headers = headers_of(states)
        check_version(states[headers["version"].argmax()])
        pool_rows, usable = (
            self._notes["pool_row"][slots],
            np.flatnonzero(headers["shape"] == pool.shape),
        )
        for rows in _group_by_format(states, usable.tolist()):
            joined = np.frombuffer(b"".join([states[row] for row in rows]), np.uint8)
            bodies = joined.reshape(len(rows), -1)[:, HEADER.itemsize :]
            try:
                pool.load(pool_rows[rows], int(headers["version"][rows[0]]), bodies)
            except DamagedStateError as error:
                yield from zip(rows, repeat(error))


def _bytes_of(keys: list[bytes]) -> int:
    return sum(map(len, keys)) + SERIES_BYTES * countOf(map(type, keys), Series)


def _group_by_format(states: list[bytes], rows: list[int]) -> list[list[int]]:
    """Group the rows whose states share a version, a length and a table of sections."""
    groups, start = defaultdict(list), HEADER.itemsize
    for row in rows:
        state = states[row]
        size = 0 if state[0] == 1 else table_size(state[start : start + 1])
        groups[state[0], len(state), state[start : start + size]].append(row)
    return list(groups.values())


def _warn_of_damage(key: bytes, error: DamagedStateError) -> None:
    _log.warning("series %r warms up again, as its state is damaged: %s", series_name(key), error)
