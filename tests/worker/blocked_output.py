"""floc-stream with a Kafka that serves input but never answers a write of output."""

import asyncio
import sys

from aiokafka import AIOKafkaProducer

from floc_stream.__main__ import main
from floc_stream.worker.input import feed
from floc_stream.worker.partition.active import Partition

fetch, apply = feed.fetch, Partition.apply


async def never_send(*arguments):
    await asyncio.Event().wait()


async def noted_fetch(client, broker, offsets):
    print("fetching from", max(offsets.values()), file=sys.stderr)
    return await fetch(client, broker, offsets)


def noted_apply(partition, chunk):
    apply(partition, chunk)
    print("bytes queued", partition.checkpointer.output_bytes, file=sys.stderr)


if __name__ == "__main__":
    AIOKafkaProducer.send, feed.fetch, Partition.apply = never_send, noted_fetch, noted_apply
    main()
