"""What a stage of the pipeline is, and the stages that are too small for a file of their own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import kernel
from floc_stream.detection.method import NO_CONTEXTS
from floc_stream.engine.observations import Counts, Observations
from floc_stream.engine.table import ABSENT, StateTable

# Observations at a time, so that the arrays between kernels stay in the CPU's cache.
_CHUNK = 32_768


class Judged(NamedTuple):
    """The steps for the detectors, as columns."""

    steps: np.ndarray
    slots: np.ndarray
    rows: np.ndarray | None = None
    """The observation that released each, in rising order. None if each has its own."""
    contexts: np.ndarray = NO_CONTEXTS

    def before(self, row: int) -> int:
        """How many were released by the observations before this one."""
        return row if self.rows is None else int(self.rows.searchsorted(row))

    def row_of(self, step: int) -> int:
        return step if self.rows is None else int(self.rows[step])


@dataclass(slots=True)
class Batch:
    """Observations on their way to the detector, with the columns that stages have added."""

    table: StateTable
    counts: Counts
    """A stage that drops an observation counts it here."""
    observations: Observations
    slots: np.ndarray
    """Where each observation's series is in `table`."""
    owner_tag: int
    """What the caller wants kept in the header of each series that a record is applied to."""
    windows: np.ndarray | None = None
    """Each observation's LATEST_WINDOW, if there are planned windows."""
    steps: np.ndarray | None = None
    """Each observation's STEP, once its series has accepted it. The detector reads these."""
    judged: Judged | None = None
    """What the detector reads instead, after the context's stage. That must be the last, since
    `steps` and `slots` then are only the heartbeats', and `rows` has their observations."""
    rows: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        windows, steps = (None if c is None else c[rows] for c in (self.windows, self.steps))
        observations, slots = self.observations[rows], self.slots[rows]
        return Batch(self.table, self.counts, observations, slots, self.owner_tag, windows, steps)

    def where(self, is_kept: np.ndarray) -> "Batch":
        return self if np.count_nonzero(is_kept) == len(is_kept) else self[is_kept]


Stage = Callable[[Batch], Iterator[Batch]]
"""Takes a batch, and yields what goes on to the next stage: nothing, or any number of batches."""


def skip_ignored(batch: Batch) -> Iterator[Batch]:
    """Drop the series that a rule ignores, which have no slot."""
    wanted = batch.where(batch.slots != ABSENT)
    batch.counts.ignored += len(batch) - len(wanted)
    yield wanted


def skip_applied(batch: Batch) -> Iterator[Batch]:
    """Drop the records that their series' state includes already, as a replay repeats some."""
    table = batch.table
    if batch.observations.offsets is not None:
        is_new, offsets = np.empty(len(batch), np.bool_), batch.observations.offsets
        _note_applied(table.headers, table.notes, batch.slots, offsets, batch.owner_tag, is_new)
        batch = batch.where(is_new)
    elif batch.owner_tag:
        table.headers["owner_tag"][batch.slots] = batch.owner_tag
    yield batch


def in_chunks(batch: Batch) -> Iterator[Batch]:
    """Split a large batch. A record's observations may part, so this follows `skip_applied`."""
    size = len(batch)
    for start in range(0, size, _CHUNK):
        yield batch if size <= _CHUNK else batch[start : start + _CHUNK]


def find_planned_windows(batch: Batch) -> Iterator[Batch]:
    """Add each observation's latest planned window, by which `order` sets planned ones aside."""
    table = batch.table
    schedules = table.notes["schedule"][batch.slots]
    batch.windows = table.schedules.latest(schedules, batch.observations.times)
    yield batch


@kernel
def _note_applied(
    headers: np.ndarray,
    notes: np.ndarray,
    slots: np.ndarray,
    offsets: np.ndarray,
    owner_tag: int,
    is_new: np.ndarray,
) -> None:
    """Fill in `is_new`. Note the new records in their states, and flag those as unsaved."""
    # In a loop of its own, since one record may have several observations of a series.
    for row in range(len(slots)):
        is_new[row] = offsets[row] >= headers[slots[row]].next_offset
    for row in range(len(slots)):
        if not is_new[row]:
            continue
        header, note = headers[slots[row]], notes[slots[row]]
        header.next_offset, header.owner_tag = offsets[row] + 1, owner_tag
        if not note.unsaved:
            note.unsaved, note.unsaved_from = True, offsets[row]
