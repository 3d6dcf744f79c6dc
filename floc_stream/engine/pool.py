"""The detector states of the series that share their settings: one row each, in one array."""

from pathlib import Path

import numpy as np

from floc_stream.detection.followed import FollowedStore
from floc_stream.detection.method import Method
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.heartbeat import HEARTBEAT
from floc_stream.engine.migrations import open_states
from floc_stream.engine.sections import OFTEN_BLANK, UNSTORED, bytes_of, contents_of, encode_table
from floc_stream.engine.shelf import Shelf
from floc_stream.engine.state import shape_code, with_last_section

# A field of a one-row array looks contiguous, so numba would compile the kernels again for it.
MIN_ROWS = 2


class Pool:
    def __init__(self, method: Method, settings: DetectorSettings, context: str = "") -> None:
        """`context` describes what its series are judged by, as far as a state depends on that."""
        self.method, self.settings, self.context = method, settings, context
        self.watches_silence = "silent" in settings.wanted_kinds
        method_dtype = method.state_dtype
        sections = [(name, method_dtype[name]) for name in method_dtype.names or ()]
        self.dtype = np.dtype(sections + [("heartbeat", HEARTBEAT)] * self.watches_silence)
        self.shape = shape_code(method, context)
        self.width = self.dtype.itemsize
        self._contents = contents_of(self.dtype)
        self.followed = FollowedStore()
        """Its series' followed changes. They stay in memory while a state is on the shelf."""
        self.size = self.shelved = 0
        self._shelf: Shelf | None = None
        self.rows = np.zeros((MIN_ROWS, self.width), np.uint8)

    @property
    def states(self) -> np.ndarray:
        """A view that is valid until rows are added or removed; it may have spare rows."""
        # `view` would check every field of the dtype, in Python, at each call.
        return np.ndarray(len(self.rows), self.dtype, self.rows)

    def add(self, count: int) -> np.ndarray:
        """Append blank states, and return their row indices."""
        start = self._grow(count)
        self.rows[start : self.size] = 0
        return np.arange(start, self.size)

    def shelve(self, indices: np.ndarray, folder: Path) -> np.ndarray:
        """Copy rows to the shelf, and return their positions there. `remove` then drops them."""
        self._shelf = self._shelf or Shelf(folder, self.width)
        positions = self._shelf.put(self.rows.take(indices, axis=0))
        self.shelved += len(indices)
        return positions

    def unshelve(self, positions: np.ndarray) -> np.ndarray:
        """Move rows from the shelf back into memory, and return their row indices."""
        assert self._shelf is not None
        start = self._grow(len(positions))
        self._shelf.read(positions, self.rows[start : self.size])
        self._shelf.free(positions)
        self.shelved -= len(positions)
        return np.arange(start, self.size)

    def copy_rows(self, indices: np.ndarray) -> np.ndarray:
        """Copy rows from memory or the shelf. A negative index is ~position on the shelf."""
        rows = self.rows.take(np.maximum(indices, 0), axis=0)
        if self._shelf and len(on_shelf := np.flatnonzero(indices < 0)):
            self._shelf.read(~indices[on_shelf], found := rows[on_shelf])
            rows[on_shelf] = found
        return rows

    def dump(self, indices: np.ndarray, headers: np.ndarray) -> np.ndarray:
        """The stored states of these rows, as an array of bytes objects."""
        rows, states = self.copy_rows(indices), np.empty(len(indices), object)
        places = [bytes_of(self.dtype, each.section) for each, _ in self._contents]
        blanks = np.zeros(len(rows), np.int64)  # A bit for each section that is left out.
        for number, (section_format, _) in enumerate(self._contents):
            if section_format.section in OFTEN_BLANK:
                blanks[~rows[:, places[number]].any(axis=1)] |= 1 << number
        for blank in np.unique(blanks).tolist():
            kept = [number for number in range(len(places)) if not blank >> number & 1]
            table = np.frombuffer(encode_table([self._contents[each] for each in kept]), np.uint8)
            tables = np.broadcast_to(table, (len(rows), len(table)))
            columns = [headers, tables, *(rows[:, places[each]] for each in kept)]
            is_alike = blanks == blank
            joined = np.hstack(columns if is_alike.all() else [each[is_alike] for each in columns])
            states[is_alike] = joined.view(f"V{joined.shape[1]}")[:, 0].tolist()
        first_followed = self._first_followed(rows)
        for row in np.flatnonzero(first_followed).tolist():
            changes = self.followed.get(first_followed[row]).tobytes()
            states[row] = with_last_section(states[row], "followed", changes)
        return states

    def load(self, indices: np.ndarray, version: int, bodies: np.ndarray) -> None:
        """Fill blank rows from stored states, as `open_states` takes them."""
        rows, followed = open_states(version, bodies, self.dtype)
        first_followed = self._first_followed(rows)
        for row in np.flatnonzero(followed["direction"].any(axis=1)):
            changes = followed[row]
            first_followed[row] = self.followed.put(changes[changes["direction"] != 0])
        self.rows[indices] = rows

    def followed_by(self, indices: np.ndarray) -> dict[int, np.ndarray]:
        """The FOLLOWED changes of those rows in memory that have any, by position in `indices`."""
        first = self._first_followed(self.rows)[indices] * (indices >= 0)
        found = {
            row: self.method.restate(self.states, indices[row], self.followed.get(first[row]))
            for row in np.flatnonzero(first).tolist()
        }
        if "limit" in self.settings.wanted_kinds:  # An open warning is kept in the state itself.
            warnings = self.states["warning"]
            is_open = (warnings["direction"][np.maximum(indices, 0)] != 0) & (indices >= 0)
            for row in np.flatnonzero(is_open).tolist():
                found[row] = np.concatenate(
                    [found.get(row, warnings[:0]), warnings[indices[[row]]]]
                )
        return found

    def blank(self, indices: np.ndarray) -> None:
        """Make these rows' series forget everything."""
        first_followed = self._first_followed(self.rows)[indices]
        for first in first_followed[first_followed > 0].tolist():
            self.followed.drop(first)
        self.rows[indices] = 0

    def _first_followed(self, rows: np.ndarray) -> np.ndarray:
        """A view of each state's first row in `followed`. The classic method follows nothing."""
        if UNSTORED not in (self.dtype.names or ()):
            return np.zeros(len(rows), np.uint32)
        return np.ndarray(len(rows), self.dtype, rows)[UNSTORED]["followed"]

    def _grow(self, count: int) -> int:
        start, self.size = self.size, self.size + count
        if self.size > len(self.rows):
            self._resize(self.size + self.size // 64)
        return start

    def remove(self, indices: np.ndarray) -> np.ndarray:
        """Drop rows, and fill the gaps with the last rows.

        Returns the new index of each row that lay past the new size, or -1 if it was dropped.
        """
        holes, movers = compaction_moves(indices, self.size)
        self.size -= len(indices)
        self.rows[holes] = self.rows[movers]
        new_indices = np.full(len(indices), -1)
        new_indices[movers - self.size] = holes
        if self.size < len(self.rows) * 0.9:
            self._resize(self.size)
        return new_indices

    def clear(self) -> None:
        if self._shelf:
            self._shelf.file.close()
        self.size, self.shelved, self._shelf, self.followed = 0, 0, None, FollowedStore()
        self._resize(0)

    def _resize(self, count: int) -> None:
        shape = (max(count, MIN_ROWS), self.width)
        try:
            self.rows.resize(shape)  # Resizing in place avoids a second copy of a large array.
        except ValueError:  # Something, such as a debugger, still refers to the array.
            self.rows = np.resize(self.rows, shape)


def compaction_moves(removed: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The gaps that removing rows leaves in a shorter array, and the last rows that fill them."""
    new_size = size - len(removed)
    movers = np.setdiff1d(np.arange(new_size, size), removed, assume_unique=True)
    return removed[removed < new_size], movers


def grown(rows: np.ndarray, count: int) -> np.ndarray:
    """A longer copy. numpy would copy field by field, and touch the memory of the spare rows."""
    longer = np.zeros(count, rows.dtype)
    longer.view(np.uint8)[: rows.nbytes] = rows.view(np.uint8)
    return longer
