"""Loading all of a partition's series at once, since under a context each depends on others."""

import asyncio
import math
from collections.abc import Callable, Iterator
from itertools import compress

from floc_stream.engine.table import ABSENT
from floc_stream.worker.durability.store import Cursor
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.primed.fit import origins_of

_SLICE = 4000


async def load_cohorts(
    partition: Partition, on_progress: Callable[[int], None] = lambda _: None
) -> None:
    """Put every stored and primed series in the table, if there is a context.

    No record may be applied meanwhile. What exceeds the partition's share of the cache is shelved.
    """
    if not partition.holds_cohorts:
        return
    settings, table = partition.context.job.worker, partition.pipeline.table
    share = settings.cache_mb * 1e6 / partition.context.topics.partitions_of(partition.tp.topic)
    for keys in _key_slices(partition):
        slots = table.slots(keys)
        slots = slots[slots != ABSENT]
        # Primed series are saved even if they never report, so that they can expire.
        primed = slots[~table.notes["stored"][slots]]
        table.notes["unsaved"][primed] = True
        table.notes["unsaved_from"][primed] = partition.checkpointer.position
        table.headers["owner_tag"][primed] = math.ceil(partition.checkpointer.clock())
        if table.memory > share:
            table.shelve(slots, settings.data_dir / settings.app_id)
        on_progress(0)
        await asyncio.sleep(0)


def _key_slices(partition: Partition) -> Iterator[list[bytes]]:
    """The stored series, and then those with a primed state whose cohort is sent here."""
    context, table = partition.context, partition.pipeline.table
    cursor = Cursor(partition.store, with_states=False)
    while keys := list(cursor.next_slice(_SLICE)):
        yield keys
    cohort_hash, count = context.job.cohort_hash, context.topics.partitions_of(partition.tp.topic)
    assert cohort_hash
    primed = context.wanted.primed[partition.source]
    members = primed.cohort_members(partition.config.primed)
    for start in range(0, len(members), _SLICE):
        keys = members[start : start + _SLICE]
        keys = list(compress(keys, table.find(keys) == ABSENT))
        keys = [key for key in keys if cohort_hash(key) % count == partition.tp.partition]
        yield primed.fitting(keys, origins_of(table, keys), partition.config.primed)
