"""Fetch requests from offsets that the caller chooses, on aiokafka's connection and protocol.

aiokafka's consumer is not used. It keeps its own position, which a rebalance can move past
unprocessed records; it silently skips ahead when the log has been trimmed; and it copies every
record into a Python object.
"""

import asyncio
import logging
import math
import time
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
_QUIET_SECONDS = 60.0
# What Java's consumer retries. aiokafka takes several of them for fatal, or does not know them.
_TRANSIENT = {
    -1: "UNKNOWN_SERVER_ERROR",
    3: "UNKNOWN_TOPIC_OR_PARTITION",
    5: "LEADER_NOT_AVAILABLE",
    6: "NOT_LEADER_OR_FOLLOWER",
    7: "REQUEST_TIMED_OUT",
    9: "REPLICA_NOT_AVAILABLE",
    56: "KAFKA_STORAGE_ERROR",
    74: "FENCED_LEADER_EPOCH",
    75: "UNKNOWN_LEADER_EPOCH",
    78: "OFFSET_NOT_AVAILABLE",
    100: "UNKNOWN_TOPIC_ID",
    103: "INCONSISTENT_TOPIC_ID",
}
_logged_at: dict[tuple[str, int], float] = {}


@dataclass(frozen=True)
class Fetched:
    """One partition's part of a fetch response. `start` is the offset that was asked for."""

    tp: TP
    start: int
    out_of_range: bool
    high_watermark: int
    aborted: list[tuple[int, int]]
    """The producer id and first offset of each aborted transaction in `data`."""
    data: bytes
    stable_end: int = 0
    """Where a read_committed reader has to stop: at the oldest open transaction, if any."""

    @property
    def is_at_end(self) -> bool:
        """Having no data is not enough, since a full response leaves out its last partitions."""
        return not self.data and self.start >= self.stable_end


async def leader_of(client: AIOKafkaClient, tp: TP) -> int | None:
    await client.add_topic(tp.topic)
    leader = client.cluster.leader_for_partition(tp)
    return None if leader == -1 else leader


async def refresh(client: AIOKafkaClient) -> None:
    """Pause briefly, and then update the client's metadata, as before a retry."""
    await asyncio.sleep(_RETRY_SECONDS)
    await client.force_metadata_update()


async def fetch(client: AIOKafkaClient, broker: int, offsets: dict[TP, int]) -> list[Fetched]:
    """One read_committed fetch. A partition with a transient error is left out of the result.

    The broker fills its answer in the order of `offsets`, until it is full.
    """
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
        for partition, code, high_watermark, stable, _first, aborted, *_, data in partitions:
            tp, fault = TP(topic, partition), errors.for_code(code)
            out_of_range = fault is errors.OffsetOutOfRangeError
            if fault is errors.NoError or out_of_range:
                start, aborted = offsets[tp], aborted or []
                answers.append(
                    Fetched(tp, start, out_of_range, high_watermark, aborted, data, stable)
                )
            else:
                _note_fault(tp, code)
    if throttle := getattr(response, "throttle_time_ms", 0):
        await asyncio.sleep(throttle / 1000)  # The broker has muted the connection for so long.
    if len(answers) < len(offsets):
        await refresh(client)
    return answers


def _note_fault(tp: TP, code: int) -> None:
    """Raise for a permanent error. Log a transient one, at most once in _QUIET_SECONDS."""
    fault, now = errors.for_code(code), time.monotonic()
    name = _TRANSIENT.get(code) or fault.message
    problem = f"cannot read {tp.topic} partition {tp.partition}: {name} (error code {code})"
    if code not in _TRANSIENT and not fault.retriable:
        raise FlocError(problem)
    if now - _logged_at.get((tp.topic, code), -math.inf) > _QUIET_SECONDS:
        _logged_at[tp.topic, code] = now
        log.info("%s; trying again", problem)
