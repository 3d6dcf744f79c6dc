"""Fetch requests from offsets that the caller chooses, on aiokafka's connection and protocol.

A consumer keeps its own position, which a rebalance can move past unprocessed records; it skips
ahead in silence when the log has been trimmed; and it copies every record into a Python object.
"""

import asyncio
import logging
from dataclasses import dataclass

from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from faust.types import TP

from floc_stream.errors import FlocError

log = logging.getLogger(__name__)

_READ_COMMITTED = 1
_PARTITION_BYTES = 1 << 20
_RESPONSE_BYTES = 16 << 20
_WAIT_MS = 250
_RETRY_SECONDS = 0.2


@dataclass(frozen=True)
class Fetched:
    """One partition's answer."""

    tp: TP
    start: int
    out_of_range: bool
    high_watermark: int
    aborted: list[tuple[int, int]]
    """The producer id and first offset of each aborted transaction in `data`."""
    data: bytes


async def leader_of(client: AIOKafkaClient, tp: TP) -> int | None:
    await client.add_topic(tp.topic)
    leader = client.cluster.leader_for_partition(tp)
    return None if leader == -1 else leader


async def refresh(client: AIOKafkaClient) -> None:
    await asyncio.sleep(_RETRY_SECONDS)
    await client.force_metadata_update()


async def fetch(client: AIOKafkaClient, broker: int, offsets: dict[TP, int]) -> list[Fetched]:
    """One read_committed fetch. A partition with a passing fault is left out of the result."""
    wanted = [
        (tp.topic, [(tp.partition, start, _PARTITION_BYTES)]) for tp, start in offsets.items()
    ]
    request = FetchRequest(_WAIT_MS, 1, _RESPONSE_BYTES, _READ_COMMITTED, wanted)
    try:
        response = await client.send(broker, request)
    except errors.KafkaError as error:
        log.debug("fetch from broker %d failed: %r", broker, error)
        await refresh(client)
        return []
    answers = []
    for topic, partitions in response.topics:
        for partition, code, high_watermark, _stable, _first, aborted, *_, data in partitions:
            tp, fault = TP(topic, partition), errors.for_code(code)
            out_of_range = fault is errors.OffsetOutOfRangeError
            if fault is errors.NoError or out_of_range:
                answers.append(
                    Fetched(tp, offsets[tp], out_of_range, high_watermark, aborted or [], data)
                )
            elif not (fault.retriable or fault.invalid_metadata):
                raise FlocError(f"cannot read {topic} partition {partition}: {fault.message}")
    if len(answers) < len(offsets):
        await refresh(client)
    return answers
