"""One partition's only way into Kafka: a transactional producer that fences all earlier ones."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.types import TP

from floc_stream.errors import FlocError
from floc_stream.worker.durability.group import WORKER_TAG
from floc_stream.worker.durability.mark import Change
from floc_stream.worker.settings import Job

RECORD_OVERHEAD = 512
"""More than the bytes that a key and a batch's framing add to a value."""

_FENCED = (errors.ProducerFenced, errors.InvalidProducerEpoch, errors.InvalidTxnState)


class FencedError(FlocError):
    """The partition has a newer owner."""


class Output(NamedTuple):
    topic: str
    key: bytes
    value: bytes
    partition: int | None = None


class Writer:
    def __init__(self, job: Job, tp: TP, max_send: int) -> None:
        self._settings = job.worker
        self._tp = tp
        self._changelog = job.worker.changelog(tp.topic)
        self._producer = AIOKafkaProducer(
            **job.connection.aiokafka_options(),
            client_id="floc-stream",
            transactional_id=f"{job.worker.app_id}:{tp.topic}:{tp.partition}",
            max_batch_size=max_send,
            # A transaction that follows another at once is told to retry.
            retry_backoff_ms=10,
        )

    @property
    def client(self) -> Any:
        return self._producer.client

    async def start(self) -> None:
        """Abort the last owner's open transaction, and make its later writes fail."""
        async with self._explained("start a transaction"):
            while True:
                try:
                    return await self._producer.start()
                except errors.KafkaConnectionError:
                    await asyncio.sleep(0.5)

    async def commit(
        self,
        outputs: Sequence[Output],
        changes: Sequence[Change],
        group_offsets: dict[TP, int] | None,
    ) -> int:
        """Write all or nothing. Returns the changelog offset that follows `changes`."""
        async with self._explained("begin a transaction"):
            await self._producer.begin_transaction()
        await self._send_outputs(outputs)
        end = await self._send_changes(changes)
        if group_offsets:
            await self._send_group_offset(group_offsets)
        await self._end_transaction()
        return end

    async def close(self) -> None:
        """An open transaction would hold up read_committed consumers until it timed out."""
        for step in (self._producer.abort_transaction, self._producer.stop):
            with suppress(Exception):
                await asyncio.wait([asyncio.ensure_future(_quietly(step))], timeout=2)

    async def _send_outputs(self, outputs: Sequence[Output]) -> None:
        for topic in {output.topic for output in outputs}:
            async with self._explained(f"write to topic {topic}"):
                receipts = [
                    await self._producer.send(topic, output.value, output.key, output.partition)
                    for output in outputs
                    if output.topic == topic
                ]
                # aiokafka would commit the transaction even though a send in it had failed.
                await asyncio.gather(*receipts)

    async def _send_changes(self, changes: Sequence[Change]) -> int:
        producer, partition = self._producer, self._tp.partition
        async with self._explained(f"write to topic {self._changelog}"):
            while partition not in await producer.partitions_for(self._changelog):
                await asyncio.sleep(0.1)  # It was added a moment ago.
                await producer.client.force_metadata_update()
            receipts, batch = [], producer.create_batch()
            for key, value in changes:
                if batch.append(key=key, value=value, timestamp=None) is None:
                    receipts.append(
                        await producer.send_batch(batch, self._changelog, partition=partition)
                    )
                    batch = producer.create_batch()
                    batch.append(key=key, value=value, timestamp=None)
            receipts.append(await producer.send_batch(batch, self._changelog, partition=partition))
            *_, last = await asyncio.gather(*receipts)
        return int(last.offset + batch.record_count())

    async def _send_group_offset(self, places: dict[TP, int]) -> None:
        offsets = {
            TopicPartition(*tp): OffsetAndMetadata(n, WORKER_TAG) for tp, n in places.items()
        }
        async with self._explained(f"commit an offset of group {self._settings.app_id}"):
            await self._producer.send_offsets_to_transaction(offsets, self._settings.app_id)

    async def _end_transaction(self) -> None:
        async with self._explained("commit a transaction"):
            await self._producer.commit_transaction()

    @asynccontextmanager
    async def _explained(self, action: str) -> AsyncIterator[None]:
        """aiokafka retries a transactional send for ever; this gives it a deadline."""
        limit = self._settings.stall_timeout
        try:
            async with asyncio.timeout(limit):
                yield
        except TimeoutError:
            raise FlocError(f"cannot {action}: Kafka did not answer for {limit:g} s") from None
        except errors.KafkaError as error:
            cause = error.__cause__ or error
            if isinstance(cause, _FENCED):
                raise FencedError(
                    f"fenced out of {self._tp.topic} partition {self._tp.partition}: another "
                    "worker took it over, or its transaction timed out"
                ) from None
            raise FlocError(f"cannot {action}: {describe(cause)}") from None


def describe(error: BaseException) -> str:
    if isinstance(error, errors.MessageSizeTooLargeError):
        return "Kafka refused the records as too large. Raise the topic's max.message.bytes"
    description = getattr(error, "description", "")
    return f"{error} ({description})" if description else str(error)


async def _quietly(step: Any) -> None:
    with suppress(Exception):
        await step()
