"""What brokers and clients do that one healthy, recent Kafka does not show."""

import asyncio
import json
import struct
import zlib
from types import SimpleNamespace

import pytest
from aiokafka import codec
from aiokafka.errors import ConcurrentTransactions
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest
from faust.types import TP

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import is_same_topic
from floc_stream.worker import requirements
from floc_stream.worker.input.batches import split
from floc_stream.worker.overrides.fetch import fetch
from floc_stream.worker.overrides.producer import PatientProducer
from tests.support.admin import Admin
from tests.support.cluster import frozen
from tests.support.fleets import fleet, records
from tests.support.kafka import read_all
from tests.worker.endings import WITH_TESTS, assert_complete, last_words

NO_IDS = {"module": "tests.worker.without_topic_ids", "env": WITH_TESTS}


def fetch_with(code):
    async def answer(*asked):
        return SimpleNamespace(topics=[("t", [(0, code, 0, 0, 0, [], b"")])])

    client = SimpleNamespace(send=answer, force_metadata_update=answer)
    return asyncio.run(fetch(client, 1, {TP("t", 0): 0}))


@pytest.mark.parametrize("code", [-1, 3, 6, 9, 56, 74, 75, 78, 100, 103])
def test_passing_fetch_errors_are_retried(code):
    assert fetch_with(code) == []


@pytest.mark.parametrize("code", [29, 76])
def test_other_fetch_errors_give_their_code(code):
    with pytest.raises(FlocError, match=f"error code {code}"):
        fetch_with(code)


def test_snappy_framing_with_little_endian_versions():
    framed = codec.snappy_encode(b"reading " * 100, xerial_compatible=True)
    older = framed[:8] + struct.pack("<ii", 1, 1) + framed[16:]
    assert older != framed
    assert split.codec.snappy_decode(older) == b"reading " * 100


def test_sequence_numbers_wrap_to_zero():
    async def after(*counts):
        producer = PatientProducer(60, 5, print, transactional_id="t")
        for count in counts:
            producer._txn_manager.increment_sequence_number("partition", count)
        await producer.stop()
        return producer._txn_manager.sequence_number("partition")

    assert asyncio.run(after(2**31 - 1, 1)) == 0
    assert asyncio.run(after(2**31 - 3, 10)) == 7


def test_a_broker_without_transactions_is_refused(monkeypatch):
    async def versions(client):
        return dict.fromkeys(range(20), 9)

    monkeypatch.setattr(requirements, "request_versions", versions)
    with pytest.raises(FlocError, match="does not offer transactions, which"):
        asyncio.run(requirements.require_abilities(None))


def test_the_zero_id_that_an_earlier_release_stored_says_nothing():
    assert is_same_topic("A" * 22, "q5Qx3") is None
    assert is_same_topic("q5Qx3", "Zk09a") is False


def test_a_broker_that_gains_topic_ids_has_recreated_nothing(new_app):
    app, values = new_app(partitions=1), fleet(series=3, seed=40)
    app.produce(records(values, stop=700))
    worker = app.start(**NO_IDS)
    app.drain()
    worker.stop()
    app.produce(records(values, start=700))
    app.start()
    assert_complete(app, values)


def test_without_topic_ids_a_recreated_input_is_noticed(new_app):
    app, values = new_app(partitions=1), fleet(series=3, seed=41)
    app.produce(records(values, stop=100))
    worker = app.start(**NO_IDS)
    app.drain()
    worker.stop()
    Admin(app.brokers).recreate(app.input, 1)
    app.produce(records(values))
    assert "was recreated" in last_words(app.launch(**NO_IDS))


def test_every_backlogged_partition_gets_its_turn(new_app):
    """Dead letters go to one partition, so they show the order in which the input was read."""
    app = new_app(partitions=24)
    padded = b'{"value": 1, "pad": "%s"}' % (b"x" * 900_000)
    keys = {zlib.crc32(key) % 24: key for key in (b"%d" % number for number in range(999))}
    worker = app.start("--session-timeout", 120)
    with frozen(worker.process):
        app.produce((key, v) for key in keys.values() for v in (padded, b"!", *[padded] * 7, b"?"))
    app.drain()
    order = [
        json.loads(m.value())["source"]["offset"] for m in read_all(app.brokers, app.dead_letter)
    ]
    assert order == [1] * 24 + [9] * 24


def test_the_wait_for_the_last_transactions_end_is_excused_up_to_a_limit(monkeypatch):
    async def run():
        pauses, clock = [], iter(range(1, 1000, 4))
        producer = PatientProducer(60, 5, pauses.append, transactional_id="t")
        fake = SimpleNamespace(monotonic=lambda: next(clock))
        monkeypatch.setattr("floc_stream.worker.overrides.producer.time", fake)

        async def refuse(*_, **__):
            return SimpleNamespace(errors=[("out", [(0, ConcurrentTransactions.errno)])])

        producer._send_now = refuse
        for _ in range(20):
            await producer.client.send(0, AddPartitionsToTxnRequest("t", 1, 1, [("out", [0])]))
        await producer.stop()
        return pauses

    assert sum(asyncio.run(run())) == 30
