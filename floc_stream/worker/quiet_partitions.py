"""Lets a partition that has gone quiet judge its series' silence by the other partitions."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable

from floc_stream.errors import FlocError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Decoder
from floc_stream.kafka.leads import leads_over
from floc_stream.worker.context import Context
from floc_stream.worker.input.internal_records import InternalDecoder
from floc_stream.worker.partition.active import Partition

log = logging.getLogger(__name__)

# A partition is quiet after this many checkpoint intervals with no record. Checks are at least as
# far apart.
_QUIET_INTERVALS = 2
# The pause is also this many times as long as the last check took, up to a limit.
_PAUSE_FACTOR = 20


async def watch_quiet_partitions(
    context: Context, partitions: Callable[[], list[Partition]]
) -> None:
    """Keep advancing each quiet partition's silence clock by the others' lead in event time."""
    job, topics = context.job, context.topics
    quiet_seconds = pause = _QUIET_INTERVALS * job.worker.checkpoint_interval
    # The context's decoder belongs to the decoding thread, so another is built.
    decoder: Decoder | None = None
    while True:
        await asyncio.sleep(pause)
        started = time.monotonic()
        quiet: defaultdict[str, dict[int, Partition]] = defaultdict(dict)
        for partition in partitions():
            topic, number = partition.tp
            has_series = len(partition.pipeline.table) or partition.checkpointer.mark.series
            is_quiet = started > partition.last_records_at + quiet_seconds and _is_at_end(partition)
            if (
                partition.pipeline.silence.is_watched
                and has_series
                and is_quiet
                and topics.partitions_of(topic) > 1
            ):
                quiet[topic][number] = partition
        for topic, by_number in quiet.items():
            if decoder is None:
                decoder = InternalDecoder() if job.repartitions else build_decoder(job.format)
            try:
                leads = await asyncio.to_thread(
                    leads_over, topics.cluster, topic, decoder, by_number
                )
            except FlocError as error:
                log.debug("cannot read the newest records of %s: %s", topic, error)
                continue
            for number, lead in leads.items():
                if (
                    by_number[number].last_records_at < started
                    and lead.after < by_number[number].checkpointer.position
                ):
                    by_number[number].pipeline.silence.lead = lead.time
        pause = max(
            quiet_seconds, min(_PAUSE_FACTOR * (time.monotonic() - started), 10 * quiet_seconds)
        )


def _is_at_end(partition: Partition) -> bool:
    return partition.lag(partition.checkpointer.position) == 0
