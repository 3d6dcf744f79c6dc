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

_QUIET_INTERVALS = 2  # Checkpoint intervals with no record, and between two looks.
_REST = 20  # And between two looks, at least this many times what one took.


async def watch_quiet_partitions(
    context: Context, partitions: Callable[[], list[Partition]]
) -> None:
    job, topics = context.job, context.topics
    quiet_seconds = pause = _QUIET_INTERVALS * job.worker.checkpoint_interval
    decoder: Decoder | None = None  # The decoding thread has the worker's own.
    while True:
        await asyncio.sleep(pause)
        started = time.monotonic()
        quiet: defaultdict[str, dict[int, Partition]] = defaultdict(dict)
        for partition in partitions():
            topic, number = partition.tp
            has_series = len(partition.engine) or partition.checkpointer.mark.series
            is_quiet = started > partition.served_at + quiet_seconds and _is_at_end(partition)
            if (
                partition.engine.watches_silence
                and has_series
                and is_quiet
                and topics.partitions_of(topic) > 1
            ):
                quiet[topic][number] = partition
        for topic, own in quiet.items():
            if decoder is None:
                decoder = InternalDecoder() if job.worker.repartition else build_decoder(job.format)
            try:
                leads = await asyncio.to_thread(leads_over, topics.cluster, topic, decoder, own)
            except FlocError as error:
                log.debug("cannot read the newest records of %s: %s", topic, error)
                continue
            for number, lead in leads.items():
                if (
                    own[number].served_at < started
                    and lead.after < own[number].checkpointer.position
                ):
                    own[number].engine.lead = lead.time
        pause = max(quiet_seconds, min(_REST * (time.monotonic() - started), 10 * quiet_seconds))


def _is_at_end(partition: Partition) -> bool:
    return partition.lag(partition.checkpointer.position) == 0
