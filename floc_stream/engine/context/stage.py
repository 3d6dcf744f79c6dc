"""The stage that takes a series' context out of its readings, before the detector sees them.

Each step carries the part that is explained, and a *doubt*: how far that part may be off for long.
No change scores more than its size over that doubt.

A stopped unit's series are not judged, learn nothing and are not silent, and a trend goes on across
the stop. Counters are compared by their rates. With peers, a step is the mean of a window, and has
the time of its end.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from floc_stream.detection.method import STEP, STEP_CONTEXT
from floc_stream.engine.context import kernel
from floc_stream.engine.context.load import LOAD, SLOPES
from floc_stream.engine.context.peers import SCRATCH_ROWS
from floc_stream.engine.context.state import HEARD, JUDGED, MEMBER, World
from floc_stream.engine.observations import NO_SOURCE, Observations, contiguous
from floc_stream.engine.stages import Batch, Judged

_NO_SOURCES = np.empty((0, 2), np.int64)
_BLANK_MEMBER, _BLANK_LOAD = np.zeros(2, MEMBER), np.zeros(2, LOAD)
# One record can close two windows of each series in its cohort, and release a reading of each.
_STEPS_A_SERIES = 4


def put_in_context(batch: Batch) -> Iterator[Batch]:
    """Leave in `steps` what the heartbeats should hear, and give the detectors `judged`."""
    table, steps, store = batch.table, batch.steps, batch.table.linked_context()
    assert steps is not None
    sources, room, done = _sources_of(batch.observations), _STEPS_A_SERIES * (store.largest + 1), 0
    while done < len(steps):
        size = len(steps) + 2 * room
        world = World(
            table.headers,
            table.notes,
            store.links,
            store.members,
            store.loads,
            store.plans,
            np.empty(size, STEP),
            np.empty(size, np.int64),
            np.empty(size, STEP),
            np.empty(size, STEP_CONTEXT),
            np.zeros(3, np.int64),
            np.empty(room, np.int64),
            np.empty((SCRATCH_ROWS, max(room, SLOPES))),
            _BLANK_MEMBER,
            _BLANK_LOAD,
        )
        done = kernel.advance(world, steps, sources, done, room)
        heard, judged = world.heard[: world.counts[HEARD]], world.judged[: world.counts[JUDGED]]
        heard_rows, contexts = world.heard_rows[: len(heard)], world.contexts[: len(judged)]
        slots, judged_slots = heard["slot"].copy(), judged["slot"].copy()
        if table.shelved:
            table.unshelve(np.concatenate([slots, judged_slots]))
        yield replace(
            batch,
            slots=slots,
            steps=heard,
            rows=heard_rows,
            judged=Judged(judged, judged_slots, contexts["row"], contexts),
        )


def _sources_of(observations: Observations) -> np.ndarray:
    """Each observation's partition and offset. NO_SOURCE is the pipeline's partition."""
    if observations.sources is not None:
        return contiguous(observations.sources)
    if observations.offsets is None:
        return _NO_SOURCES
    return np.column_stack([np.full(len(observations), NO_SOURCE), observations.offsets])
