"""The transactional producer through which one partition makes all of its writes to Kafka."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.types import TP

from floc_stream.errors import FlocError
from floc_stream.incidents.announcements import PARTITION
from floc_stream.kafka.places import EventPlace
from floc_stream.text import series_name
from floc_stream.worker.context import Context
from floc_stream.worker.durability.group import WORKER_TAG
from floc_stream.worker.durability.mark import KeyValue
from floc_stream.worker.overrides.producer import PatientProducer

RECORD_OVERHEAD = 512
"""An upper bound on the bytes that a key and a batch's framing add to a value."""

_FENCED = (errors.ProducerFenced, errors.InvalidProducerEpoch, errors.InvalidTxnState)
# A producer cannot continue after these errors, but a new one can.
_NEEDS_NEW_PRODUCER = (
    errors.InvalidProducerIdMapping,
    errors.KafkaTimeoutError,
    errors.OutOfOrderSequenceNumber,
    errors.UnknownError,
    errors.UnknownProducerId,
)
_FIRST_SLICE, _MIN_SLICE, _MAX_SLICE = 32, 4, 2048  # States in one transaction.
_SLICE_SECONDS = 2.0  # The target time for one transaction, since an event may have to wait for it.
_THROTTLE_MEMORY_SECONDS = 60.0


class RetakeError(FlocError):
    """The partition's work in memory is void, but taking the partition again may succeed."""


class FencedError(RetakeError):
    """The partition has a newer owner, or its transaction timed out."""


Subject = tuple[str, bool]
"""Pairs a follow-up with its event: the change's id, and whether they tell of its ending."""


class Output(NamedTuple):
    """An event, follow-up, dead letter or internal record that is waiting for a checkpoint."""

    topic: str
    key: bytes
    value: bytes
    partition: int | None = None
    subject: Subject | None = None


class Writer:
    """Commits a partition's transactions.

    Its transactional id is the same for every owner of the partition, so starting it fences all
    earlier owners.
    """

    def __init__(self, context: Context, tp: TP) -> None:
        self._settings = settings = context.job.worker
        self._tp = tp
        self._topics = context.topics
        # Read once, because `topics.series` can become None. Announcements that were then skipped
        # would let a mark say that a series was announced when it was not.
        self._series_topic = context.topics.series
        self._follow_ups_topic = context.topics.follow_ups
        self._changelog = settings.changelog(tp.topic)
        self.slice_size = _FIRST_SLICE
        """How many states fit in a transaction of _SLICE_SECONDS, judging by the latest ones."""
        self.expected_offset: int | None = None
        """Where recovery took the changelog to end. The first write checks it."""
        self._deadline: asyncio.Timeout | None = None
        self._producer = PatientProducer(
            settings.stall_timeout,
            settings.request_timeout,
            self._extend_deadline,
            **context.client_options(),
            transactional_id=f"{settings.app_id}:{tp.topic}:{tp.partition}",
            max_batch_size=context.topics.max_batch_bytes,
            # The broker tells a transaction that closely follows another to retry, so retry soon.
            retry_backoff_ms=10,
        )

    @property
    def client(self) -> Any:
        return self._producer.client

    @property
    def is_throttled(self) -> bool:
        """True if a broker's quota has recently delayed this producer."""
        until = self._producer.throttled_until
        return bool(until) and time.monotonic() < until + _THROTTLE_MEMORY_SECONDS

    async def start(self) -> None:
        """Abort the last owner's open transaction, and make its later writes fail."""
        async with self._with_deadline("start a transaction"):
            while True:
                try:
                    return await self._producer.start()
                except errors.KafkaConnectionError:
                    await asyncio.sleep(0.5)

    async def commit(
        self,
        outputs: Sequence[Output],
        updates: Sequence[KeyValue],
        group_offsets: dict[TP, int] | None,
        announcements: Sequence[KeyValue] = (),
    ) -> int:
        """Write all or nothing. Returns the changelog offset that follows `updates`."""
        started = time.monotonic()
        async with self._with_deadline("begin a transaction"):
            await self._producer.begin_transaction()
        await self._send_announcements(announcements)
        await self._send_outputs(outputs)
        end = await self._send_changelog(updates)
        if group_offsets:
            await self._send_group_offsets(group_offsets)
        await self._end_transaction()
        self._adjust_slice_size(
            len(updates), max(time.monotonic(), self._producer.throttled_until) - started
        )
        return end

    def _adjust_slice_size(self, states: int, seconds: float) -> None:
        """Shrink the slice after a slow transaction, and double it after a full, quick one."""
        if seconds > _SLICE_SECONDS:
            fitting = max(self.slice_size // 8, int(states * _SLICE_SECONDS / seconds), _MIN_SLICE)
            self.slice_size = min(self.slice_size, fitting)
        elif states >= self.slice_size and not self.is_throttled:
            self.slice_size = min(2 * self.slice_size, _MAX_SLICE)

    def _extend_deadline(self, pause: float) -> None:
        """Add a pause that a broker asked for to the deadline, since it has not stalled."""
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule((self._deadline.when() or 0) + pause)

    async def close(self) -> None:
        """Abort any open transaction, which would block read_committed consumers, and stop."""
        for step in (self._producer.abort_transaction, self._producer.stop):
            with suppress(Exception):
                await asyncio.wait([asyncio.ensure_future(_quietly(step))], timeout=2)

    async def _send_outputs(self, outputs: Sequence[Output]) -> None:
        """Follow-ups go last, since each names the offset that its event was given."""
        by_topic: defaultdict[str, list[Output]] = defaultdict(list)
        for output in outputs:
            by_topic[output.topic].append(output)
        follow_ups = by_topic.pop(self._follow_ups_topic, None) if self._follow_ups_topic else None
        places: dict[Subject, EventPlace] = {}
        for topic, own in by_topic.items():
            async with self._with_deadline(f"write to topic {topic}"):
                places |= await self._send_records(own, {})
        if follow_ups:
            async with self._unless_refused(follow_ups[0].topic, self._topics.stop_following_up):
                await self._send_records(follow_ups, places)

    async def _send_records(
        self, outputs: Sequence[Output], places: Mapping[Subject, EventPlace]
    ) -> dict[Subject, EventPlace]:
        """Write records to one topic, and return the places of those that have a subject.

        A record whose subject is among `places` gets that place as a header.
        """
        await self._await_partition(outputs[0].topic, 0)
        deliveries = []
        for topic, key, value, partition, subject in outputs:
            headers = [places[subject].header] if subject and subject in places else None
            deliveries.append(
                await self._producer.send(topic, value, key, partition, None, headers)
            )
        # aiokafka would commit the transaction even though a send in it had failed.
        written = await asyncio.gather(*deliveries)
        return {
            output.subject: EventPlace(record.partition, record.offset)
            for output, record in zip(outputs, written, strict=True)
            if output.subject
        }

    async def _send_announcements(self, announcements: Sequence[KeyValue]) -> None:
        if not announcements or (topic := self._series_topic) is None:
            return
        records = [(series_name(key).encode(), value) for key, value in announcements]
        async with self._unless_refused(topic, self._topics.stop_announcing):
            await self._send_batches(topic, PARTITION, records)

    @asynccontextmanager
    async def _unless_refused(
        self, topic: str, give_up: Callable[[str], None]
    ) -> AsyncIterator[None]:
        """Write to a topic that the worker can do without, and give it up if ACLs forbid that."""
        async with self._with_deadline(f"write to topic {topic}"):
            try:
                yield
            except errors.TopicAuthorizationFailedError:
                # Another partition may have just found this out.
                if topic in (self._topics.series, self._topics.follow_ups):
                    give_up(f"not authorized to write to topic {topic}")
                raise RetakeError(f"the refusal of topic {topic} ended a transaction") from None

    async def _send_batches(self, topic: str, partition: int, records: Sequence[KeyValue]) -> range:
        """Write records to one partition, and return the offsets that they were given."""
        producer = self._producer
        await self._await_partition(topic, partition)
        deliveries, batch = [], producer.create_batch()
        for key, value in records:
            if batch.append(key=key, value=value, timestamp=None) is None:
                deliveries.append(await producer.send_batch(batch, topic, partition=partition))
                batch = producer.create_batch()
                batch.append(key=key, value=value, timestamp=None)
        deliveries.append(await producer.send_batch(batch, topic, partition=partition))
        written = await asyncio.gather(*deliveries)
        return range(written[0].offset, written[-1].offset + batch.record_count())

    async def _send_changelog(self, updates: Sequence[KeyValue]) -> int:
        partition = self._tp.partition
        async with self._with_deadline(f"write to topic {self._changelog}"):
            written = await self._send_batches(self._changelog, partition, updates)
        # The first write must land where recovery stopped reading, or recovery missed records.
        expected, self.expected_offset = self.expected_offset, None
        if expected not in (None, written.start):
            # A broker that wakes from a freeze may answer as the leader that it no longer is.
            raise RetakeError(f"{self._changelog} partition {partition} grew during its recovery")
        return written.stop

    async def _await_partition(self, topic: str, partition: int) -> None:
        """Wait until the producer's metadata has the partition, which may have just been added.

        An unknown topic is retried too, because aiokafka reports that while brokers are stalled.
        """
        while True:
            with suppress(errors.UnknownTopicOrPartitionError):
                if partition in await self._producer.partitions_for(topic):
                    return
            await asyncio.sleep(0.1)
            await self._producer.client.force_metadata_update()

    async def _send_group_offsets(self, positions: dict[TP, int]) -> None:
        offsets = {
            TopicPartition(*tp): OffsetAndMetadata(n, WORKER_TAG) for tp, n in positions.items()
        }
        async with self._with_deadline(f"commit an offset of group {self._settings.app_id}"):
            await self._producer.send_offsets_to_transaction(offsets, self._settings.app_id)

    async def _end_transaction(self) -> None:
        async with self._with_deadline("commit a transaction"):
            await self._producer.commit_transaction()

    @asynccontextmanager
    async def _with_deadline(self, action: str) -> AsyncIterator[None]:
        """Limit a step to the stall timeout, and turn its errors into ours, naming `action`.

        aiokafka would otherwise retry a transactional send for ever.
        """
        limit = self._settings.stall_timeout
        try:
            async with asyncio.timeout(limit) as self._deadline:
                yield
        except TimeoutError:
            # Under a quota, requests also queue on a muted connection, and `_extend_deadline` does
            # not see that wait. So this may be no real stall.
            kind = RetakeError if self.is_throttled else FlocError
            raise kind(f"cannot {action}: Kafka did not answer for {limit:g} s") from None
        except errors.KafkaError as error:
            cause = error.__cause__ or error
            if isinstance(cause, _FENCED):
                raise FencedError(
                    f"fenced out of {self._tp.topic} partition {self._tp.partition}: another "
                    "worker took it over, or its transaction timed out"
                ) from None
            is_transient = getattr(cause, "retriable", False) or isinstance(
                cause, _NEEDS_NEW_PRODUCER
            )
            # aiokafka wraps a failed search for a coordinator in a bare KafkaError.
            kind = RetakeError if is_transient or type(cause) is errors.KafkaError else FlocError
            raise kind(f"cannot {action}: {describe(cause)}") from None
        finally:
            self._deadline = None


def describe(error: BaseException) -> str:
    """A Kafka error's text for the user."""
    if isinstance(error, errors.MessageSizeTooLargeError):
        return "Kafka refused the records as too large. Raise the topic's max.message.bytes"
    description = getattr(error, "description", "")
    return f"{error} ({description})" if description else str(error)


async def _quietly(step: Any) -> None:
    with suppress(Exception):
        await step()
