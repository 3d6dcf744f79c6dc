"""The series in memory. Each has a slot for its key and header, and a place in its rule's pool."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, repeat
from pathlib import Path

import numpy as np

from floc_stream.engine.migrations import open_states
from floc_stream.engine.planned.schedule import Schedules
from floc_stream.engine.pool import MIN_ROWS, Pool, moves
from floc_stream.engine.rules import Matcher
from floc_stream.engine.sections import table_size
from floc_stream.engine.silence import NEVER, deadlines
from floc_stream.engine.state import (
    FORMAT_VERSION,
    HEADER,
    DamagedStateError,
    check_version,
    headers_of,
)
from floc_stream.text import series_name

Loader = Callable[[list[bytes]], list[bytes | None]]
"""Fetches the stored state of each key; None for a series that has none."""

# What is known of a series but not stored with it.
NOTE = np.dtype(
    [
        ("unsaved_from", "i8"),  # The first offset that the stored state lacks.
        ("deadline", "i8"),  # While it is on the shelf: when it falls silent.
        ("place", "i4"),  # In its pool; or, with all bits flipped, on its pool's shelf.
        ("schedule", "i4"),  # The number of its planned windows.
        ("pool", "i2"),
        ("unsaved", "?"),
        ("stored", "?"),
    ]
)
ABSENT = -1

_log = logging.getLogger(__name__)

_OVERHEAD = 172  # Bytes a series for its note, and its key's object, list entry and dict entry.


class StateTable:
    def __init__(self, load: Loader | None = None) -> None:
        self.load = load
        self.inherit: Callable[[list[bytes], int], list[bytes | None]] | None = None
        """Gives primed states of a shape, for series that have no stored one."""
        self.on_damage: Callable[[bytes, DamagedStateError], None] = _warn_of_damage
        self.pools: dict[int, Pool] = {}
        self.configure([], Matcher(()), Schedules(()))

    def configure(
        self, pools: Sequence[Pool | None], matcher: Matcher, schedules: Schedules
    ) -> None:
        """Drop every series. `pools` has one for each of the matcher's results; None ignores."""
        self.clear()
        self.pools = {number: pool for number, pool in enumerate(pools) if pool}
        self._matcher, self.schedules = matcher, schedules

    def clear(self) -> None:
        """Drop every series, and give the memory back."""
        self._empty()
        for pool in self.pools.values():
            pool.clear()

    def _empty(self) -> None:
        self.keys: list[bytes] = []
        self._key_bytes = 0
        self._slots: dict[bytes, int] = {}
        self._headers = np.zeros(MIN_ROWS, HEADER)
        self._notes = np.zeros(MIN_ROWS, NOTE)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def state_size(self) -> float:
        """The mean size of a stored state."""
        pools = self.pools.values()
        detectors = sum((p.size + p.shelved) * (len(p.listing) + p.width) for p in pools)
        return HEADER.itemsize + detectors / max(len(self), 1)

    @property
    def memory(self) -> int:
        """About how many bytes the series take."""
        return self.bookkeeping + sum(pool.size * pool.width for pool in self.pools.values())

    @property
    def bookkeeping(self) -> int:
        """The bytes that would stay if every state were on the shelf."""
        return len(self) * (HEADER.itemsize + _OVERHEAD) + self._key_bytes

    @property
    def shelved(self) -> int:
        return sum(pool.shelved for pool in self.pools.values())

    @property
    def headers(self) -> np.ndarray:
        """A view that is valid until series are added or removed."""
        return self._headers[: len(self)]

    @property
    def notes(self) -> np.ndarray:
        return self._notes[: len(self)]

    def find(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot; ABSENT where it is not in memory."""
        return np.fromiter(map(self._slots.get, keys, repeat(ABSENT)), np.int64, len(keys))

    def shapes_of(self, keys: list[bytes]) -> list[int | None]:
        """The shape that each series' state must have; None for a series that is ignored."""
        pools = map(self.pools.get, self._matcher.first_rules(keys).tolist())
        return [pool.shape if pool else None for pool in pools]

    def is_in_memory(self, key: bytes) -> bool:
        """A state on the shelf is not, though its series has a slot."""
        return key in self._slots and bool(self._notes["place"][self._slots[key]] >= 0)

    def slots(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot, after loading or creating its state. An ignored series is ABSENT."""
        slots = self.find(keys)
        absent = np.flatnonzero(slots == ABSENT)
        if len(absent):
            absent_keys = [keys[place] for place in absent.tolist()]
            self._add(list(dict.fromkeys(absent_keys)))
            slots[absent] = self.find(absent_keys)
        if self.shelved:
            self.unshelve(slots[slots != ABSENT])
        return slots

    def shelve(self, slots: np.ndarray, folder: Path) -> None:
        """Move these series' states out of memory. They keep their slots, and stay unsaved."""
        leaving = list(self.by_pool(slots))
        for pool, rows, places in leaving:
            due = deadlines(pool.states["heartbeat"][places]) if pool.watches_silence else NEVER
            self._notes["deadline"][slots[rows]] = due
            self._notes["place"][slots[rows]] = ~pool.shelve(places, folder)
        self._close_gaps(leaving)

    def unshelve(self, slots: np.ndarray) -> None:
        slots = np.unique(slots[self._notes["place"][slots] < 0])
        for pool, rows, places in self.by_pool(slots) if len(slots) else ():
            order = np.argsort(~places)
            self._notes["place"][slots[rows[order]]] = pool.unshelve(~places[order])

    def by_pool(self, slots: np.ndarray) -> Iterator[tuple[Pool, np.ndarray, np.ndarray]]:
        """Each pool that has some of `slots`: where they are in `slots`, and their places in it."""
        notes = self._notes
        for number, pool in self.pools.items():
            if len(self.pools) == 1:
                yield pool, np.arange(len(slots)), notes["place"][slots]
            elif len(rows := np.flatnonzero(notes["pool"][slots] == number)):
                yield pool, rows, notes["place"][slots[rows]]

    def dump(self, slots: np.ndarray) -> list[bytes]:
        states = np.empty(len(slots), object)
        for pool, rows, places in self.by_pool(slots):
            headers = self._headers[slots[rows]].view(np.uint8).reshape(-1, HEADER.itemsize)
            listings = np.broadcast_to(pool.listing, (len(rows), len(pool.listing)))
            joined = np.hstack([headers, listings, pool.copies(places)])
            states[rows] = joined.view(f"V{joined.shape[1]}")[:, 0].tolist()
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
            number: Pool(pool.method, pool.settings) for number, pool in self.pools.items()
        }
        return None if copy.slots([key])[0] == ABSENT else copy

    def restart(self, slots: np.ndarray, next_offset: int) -> None:
        """Make series forget all that they have seen, in Kafka records below `next_offset`."""
        for name in ("late_run", "count", "time", "stray_time", "interval"):
            self._headers[name][slots] = 0
        self._headers["next_offset"][slots] = next_offset
        self.unshelve(slots)
        for pool, _, places in self.by_pool(slots):
            pool.rows[places] = 0

    def remove(self, slots: np.ndarray) -> None:
        """Drop series from memory. The last ones move into their slots."""
        if not len(slots):
            return
        self.unshelve(slots)
        emptied = list(self.by_pool(slots))
        for slot in slots.tolist():
            self._key_bytes -= len(self.keys[slot])
            del self._slots[self.keys[slot]]
        holes, movers = moves(slots, len(self))
        self._headers[holes], self._notes[holes] = self._headers[movers], self._notes[movers]
        for hole, mover in zip(holes.tolist(), movers.tolist(), strict=True):
            self.keys[hole] = key = self.keys[mover]
            self._slots[key] = hole
        del self.keys[len(self) - len(slots) :]
        self._close_gaps(emptied)

    def _close_gaps(self, emptied: list[tuple[Pool, np.ndarray, np.ndarray]]) -> None:
        new_places = {pool: pool.remove(places) for pool, _, places in emptied}
        notes = self.notes
        for number, pool in self.pools.items():
            if pool in new_places:
                moved = np.flatnonzero((notes["pool"] == number) & (notes["place"] >= pool.size))
                notes["place"][moved] = new_places[pool][notes["place"][moved] - pool.size]

    def _add(self, keys: list[bytes]) -> None:
        numbers = self._matcher.first_rules(keys)
        for number, pool in self.pools.items():
            if own := list(compress(keys, (numbers == number).tolist())):
                self._add_to(number, pool, own)

    def _add_to(self, number: int, pool: Pool, keys: list[bytes]) -> None:
        stored: list[bytes | None] = self.load(keys) if self.load else [None] * len(keys)
        is_stored = np.array([state is not None for state in stored])
        if self.inherit and len(new := np.flatnonzero(~is_stored).tolist()):
            primed = self.inherit([keys[row] for row in new], pool.shape)
            for row, state in zip(new, primed, strict=True):
                stored[row] = state
        start, end = len(self), len(self) + len(keys)
        if end > len(self._headers):
            self._headers = np.resize(self._headers, end + end // 4)
            self._notes = np.resize(self._notes, end + end // 4)
        headers, notes = self._headers[start:end], self._notes[start:end]
        headers[:], notes[:] = 0, 0
        notes["pool"], notes["place"] = number, pool.add(len(keys))
        notes["stored"], notes["schedule"] = is_stored, self.schedules.numbers_of(keys)
        if found := [place for place, state in enumerate(stored) if state is not None]:
            states = [state for state in stored if state is not None]
            for place, error in self._restore(pool, start + np.array(found), states):
                self.on_damage(keys[found[place]], error)
        headers["version"], headers["shape"] = FORMAT_VERSION, pool.shape
        self._slots.update(zip(keys, range(start, end), strict=True))
        self.keys += keys
        self._key_bytes += sum(map(len, keys))

    def _restore(
        self, pool: Pool, slots: np.ndarray, states: list[bytes]
    ) -> Iterator[tuple[int, DamagedStateError]]:
        """A state that is damaged, or was built under other settings, keeps only its header."""
        self._headers[slots] = headers = headers_of(states)
        check_version(states[headers["version"].argmax()])
        places, usable = self._notes["place"][slots], np.flatnonzero(headers["shape"] == pool.shape)
        for rows in _alike(states, usable.tolist()):
            joined = np.frombuffer(b"".join([states[row] for row in rows]), np.uint8)
            bodies = joined.reshape(len(rows), -1)[:, HEADER.itemsize :]
            version, start = int(headers["version"][rows[0]]), len(pool.listing)
            is_current = version == FORMAT_VERSION and bodies.shape[1] == start + pool.width
            try:
                if is_current and (bodies[0, :start] == pool.listing).all():
                    pool.rows[places[rows]] = bodies[:, start:]
                else:
                    pool.states[places[rows]] = open_states(version, bodies, pool.dtype)
            except DamagedStateError as error:
                yield from zip(rows, repeat(error))


def _alike(states: list[bytes], rows: list[int]) -> list[list[int]]:
    """The rows, in groups that share a version, a length and a table of sections."""
    groups, start = defaultdict(list), HEADER.itemsize
    for row in rows:
        state = states[row]
        size = 0 if state[0] == 1 else table_size(state[start : start + 1])
        groups[state[0], len(state), state[start : start + size]].append(row)
    return list(groups.values())


def _warn_of_damage(key: bytes, error: DamagedStateError) -> None:
    _log.warning("series %r warms up again, as its state is damaged: %s", series_name(key), error)
