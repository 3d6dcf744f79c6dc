"""The states in memory: one row a series, in one array."""

from collections.abc import Callable
from itertools import repeat

import numpy as np

from floc_stream.detect.method import Method
from floc_stream.engine.state import FORMAT_VERSION, HEADER, check_version, shape_code

Loader = Callable[[list[bytes]], list[bytes | None]]
"""Fetches the stored state of each key; None for a series that has none."""

# What is known of a row but not stored with it.
NOTE = np.dtype(
    [
        ("unsaved_from", "i8"),  # The first offset that the stored state lacks.
        ("unsaved", "?"),
        ("stored", "?"),
    ],
    align=True,
)

_OVERHEAD = 160  # Bytes a series for its note, and its key's object, list entry and dict entry.
_MIN_ROWS = 2  # A field of a single row looks contiguous, and would be compiled for separately.


class StateTable:
    def __init__(self, method: Method, load: Loader | None = None) -> None:
        self.keys: list[bytes] = []
        self._key_bytes = 0
        self._slots: dict[bytes, int] = {}
        self._load = load
        self._shape = shape_code(method)
        self._dtype = np.dtype([("header", HEADER), ("detector", method.state_dtype)])
        self._rows = np.zeros((_MIN_ROWS, self._dtype.itemsize), np.uint8)
        self._notes = np.zeros(_MIN_ROWS, NOTE)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def state_size(self) -> int:
        return self._dtype.itemsize

    @property
    def memory(self) -> int:
        """About how many bytes the series take."""
        return len(self) * (self.state_size + _OVERHEAD) + self._key_bytes

    @property
    def headers(self) -> np.ndarray:
        """A view that is valid until rows are added or removed; it may have spare rows."""
        return self._rows.view(self._dtype)[:, 0]["header"]

    @property
    def detectors(self) -> np.ndarray:
        """A view like `headers`."""
        return self._rows.view(self._dtype)[:, 0]["detector"]

    @property
    def notes(self) -> np.ndarray:
        return self._notes[: len(self)]

    def find(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot; -1 where it is not in memory."""
        return np.fromiter(map(self._slots.get, keys, repeat(-1)), np.int64, len(keys))

    def slots(self, keys: list[bytes]) -> np.ndarray:
        """Each key's slot, after loading or creating the states that are not in memory."""
        slots = self.find(keys)
        absent = np.flatnonzero(slots < 0)
        if len(absent):
            absent_keys = [keys[place] for place in absent.tolist()]
            self._add(list(dict.fromkeys(absent_keys)))
            slots[absent] = self.find(absent_keys)
        return slots

    def dump(self, slots: np.ndarray) -> list[bytes]:
        return self._rows[slots].view(f"V{self.state_size}")[:, 0].tolist()

    def restart(self, slots: np.ndarray, next_offset: int) -> None:
        """Make series forget all that they have seen, in Kafka records below `next_offset`."""
        heard = self.headers["heard"][slots]
        self._blank(slots)
        self.headers["next_offset"][slots], self.headers["heard"][slots] = next_offset, heard

    def remove(self, slots: np.ndarray) -> None:
        """Drop rows from memory. The last rows move into their places."""
        size = len(self) - len(slots)
        for slot in slots.tolist():
            self._key_bytes -= len(self.keys[slot])
            del self._slots[self.keys[slot]]
        holes = slots[slots < size]
        movers = np.setdiff1d(np.arange(size, len(self)), slots, assume_unique=True)
        self._rows[holes], self._notes[holes] = self._rows[movers], self._notes[movers]
        for hole, mover in zip(holes.tolist(), movers.tolist(), strict=True):
            self.keys[hole] = key = self.keys[mover]
            self._slots[key] = hole
        del self.keys[size:]
        if size < len(self._rows) * 0.75:
            self._resize(size)

    def _add(self, keys: list[bytes]) -> None:
        stored = self._load(keys) if self._load else []
        start, end = len(self), len(self) + len(keys)
        if end > len(self._rows):
            self._resize(end + end // 16)
        self._blank(slice(start, end))
        self._notes[start:end] = 0
        if found := [place for place, state in enumerate(stored) if state is not None]:
            self._restore(start + np.array(found), list(filter(None, stored)))
        self._slots.update(zip(keys, range(start, end), strict=True))
        self.keys += keys
        self._key_bytes += sum(map(len, keys))

    def _blank(self, slots: slice | np.ndarray) -> None:
        self._rows[slots] = 0
        self.headers["version"][slots], self.headers["shape"][slots] = FORMAT_VERSION, self._shape

    def _restore(self, slots: np.ndarray, states: list[bytes]) -> None:
        size = self.state_size
        if set(map(len, states)) != {size}:
            states = [state[:size].ljust(size, b"\0") for state in states]
        self._rows[slots] = np.frombuffer(b"".join(states), np.uint8).reshape(-1, size)
        self._notes["stored"][slots] = True
        check_version(states[self.headers["version"][slots].argmax()])
        other_shape = slots[self.headers["shape"][slots] != self._shape]
        self._rows[other_shape, HEADER.itemsize :] = 0
        self.headers["shape"][other_shape] = self._shape

    def _resize(self, rows: int) -> None:
        rows = max(rows, _MIN_ROWS)
        self._notes = np.resize(self._notes, rows)
        try:
            # In place, a table of a million rows never exists twice.
            self._rows.resize((rows, self.state_size))
        except ValueError:  # Something, such as a debugger, still refers to the array.
            self._rows = np.resize(self._rows, (rows, self.state_size))
