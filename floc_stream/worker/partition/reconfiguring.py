"""Moving a partition to new rules, windows or primed states, in a way that no replay can tell.

The partition applies no record meanwhile. A crash before step 4 leaves the old config in the
changelog, and the next owner begins again.
"""

import asyncio
import logging

import msgspec

from floc_stream.engine.config_change import change_between, everything_in
from floc_stream.worker.durability.mark import PrimedExtent
from floc_stream.worker.durability.store import Cursor
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.cohorts import load_cohorts
from floc_stream.worker.primed.fit import origins_of

log = logging.getLogger(__name__)

_SLICE = 4000


async def reconfigure(partition: Partition) -> None:
    """Switch to the wanted config. Call it after the replay. It gives up if the partition stops."""
    checkpointer, writer, pipeline = partition.checkpointer, partition.writer, partition.pipeline
    wanted, table = partition.context.wanted.of(partition.source), partition.pipeline.table
    # 1. Save the series that the change concerns, so that a replay skips their earlier records.
    partition.is_switching = True
    change = (
        change_between(pipeline.config, wanted.pipeline, table)
        if wanted.primed == partition.config.primed
        else everything_in(table)
    )
    unsaved = change.slots[table.notes["unsaved"][change.slots]]
    while partition.active and len(unsaved):
        await checkpointer.run(unsaved[: writer.slice_size])
        unsaved = unsaved[table.notes["unsaved"][unsaved]]
    if not partition.active:
        return
    # 2. Switch the pipeline. Each of those is loaded again at its next record, or in step 5.
    pipeline.configure(wanted.pipeline, change)
    # 3. Delete the states that primed ones replace.
    overwritten = await _replaced(partition, wanted.primed)
    size = writer.slice_size
    for start in range(0, len(overwritten), size):
        if not partition.active:
            return
        keys = overwritten[start : start + size]
        partition.announcer.withdraw(keys)
        await checkpointer.run(deleted=keys)
    if overwritten:
        log.info("%d series of %s partition %d are primed anew", len(overwritten), *partition.tp)
    # 4. Commit the config, no later than the first output that comes of it.
    partition.config = checkpointer.unsaved_config = wanted
    note_shape(partition)
    await checkpointer.run()
    # 5. Under a context, load every series again.
    await load_cohorts(partition)
    partition.is_switching = False


def note_shape(partition: Partition) -> None:
    """Put the pipeline's shape in the mark, and warn if stored states no longer fit it."""
    mark, shape = partition.checkpointer.mark, partition.pipeline.shape
    if mark.series and mark.shape != shape:
        log.warning(
            "the detector's settings changed from (%s) to (%s): among the %d series of "
            "%s partition %d, those that it concerns warm up again",
            mark.shape,
            shape,
            mark.series,
            *partition.tp,
        )
    partition.checkpointer.mark = msgspec.structs.replace(mark, shape=shape)


async def _replaced(partition: Partition, extent: PrimedExtent) -> list[bytes]:
    """The keys of the stored states that newly primed ones replace."""
    primed, earlier = partition.context.wanted.primed[partition.source], partition.config.primed
    primed.warn_if_deleted(earlier)
    cursor, replaced = Cursor(partition.store, with_states=False), []
    while primed.has_grown(earlier, extent) and (stored_keys := cursor.next_slice(_SLICE)):
        keys = [key for key in stored_keys if primed.is_new(key, earlier, extent)]
        origins = origins_of(partition.pipeline.table, keys)
        for key, stored, needed in zip(keys, partition.store.load(keys), origins, strict=True):
            if stored and needed and primed.replaces(key, stored, needed, extent):
                replaced.append(key)
        await asyncio.sleep(0)
    return replaced
