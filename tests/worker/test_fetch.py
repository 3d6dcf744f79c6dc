"""What a fetch says of a partition's end."""

import asyncio

from aiokafka.client import AIOKafkaClient
from faust.types import TP

from floc_stream.worker.overrides import fetch
from tests.support.kafka import create_topic, produce, unique


def test_a_partition_that_a_full_response_leaves_out_is_not_at_its_end(brokers, monkeypatch):
    topics = [create_topic(brokers, unique(name), 1) for name in ("first", "left-out", "empty")]
    for topic in topics[:2]:
        produce(brokers, topic, [("key", "x" * 1000)])
    monkeypatch.setattr(fetch, "_RESPONSE_BYTES", 1000)

    async def fetch_all():
        client, offsets = AIOKafkaClient(bootstrap_servers=brokers), {TP(t, 0): 0 for t in topics}
        await client.bootstrap()
        try:
            return await fetch.fetch(client, await fetch.leader_of(client, min(offsets)), offsets)
        finally:
            await client.close()

    answers = [(bool(each.data), each.is_at_end) for each in asyncio.run(fetch_all())]
    assert answers == [(True, False), (False, False), (False, True)]
