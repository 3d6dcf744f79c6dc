"""From producing the deciding record to reading its event, under steady load."""

import asyncio
import json
import threading
import time
from contextlib import closing
from functools import partial

import numpy as np
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.speed import backlogs
from benchmarks.speed.arena import OURS, STREAMS, Arena
from benchmarks.speed.backlogs import PARTITIONS, Backlog
from benchmarks.speed.figures import Sheet
from benchmarks.speed.throughput import drain
from tests.support.kafka import create_topic

_SERIES = 1000
_TICKS = 5  # In one produce request.
_LZ4 = 3
_JUMP_EVERY = 2000  # Records of one series.
_SETTLE_SECONDS, _SECONDS = 5, 15


def _listen(arena: Arena, topic: str, arrivals: list, stop: threading.Event) -> None:
    config = {"bootstrap.servers": arena.brokers, "group.id": topic, "fetch.wait.max.ms": 100}
    with closing(Consumer({**config, "isolation.level": "read_committed"})) as consumer:
        consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(PARTITIONS)])
        while not stop.is_set():
            if (message := consumer.poll(0.1)) is not None and not message.error():
                arrivals.append((time.monotonic(), json.loads(message.value())["decided_index"]))


def _requests(ticks: int) -> list[list[tuple[int, bytes]]]:
    """Each partition's batch in each request. Built ahead, so the load takes no CPU from the race.

    A tick has one record of each series. The series jump by 50 sigma, each in its turn.
    """
    random, keys, requests = np.random.default_rng(0), backlogs.series_keys(_SERIES), []
    phases, stamp = np.arange(_SERIES) * _JUMP_EVERY // _SERIES, int(time.time() * 1000)
    for first in range(0, ticks, _TICKS):
        builders = [
            DefaultRecordBatchBuilder(2, _LZ4, 0, -1, -1, -1, 10**7) for _ in range(PARTITIONS)
        ]
        for tick in range(first, first + _TICKS):
            levels = 50 * ((tick + phases) // _JUMP_EVERY % 2) + random.normal(size=_SERIES)
            values = backlogs.as_json(tick, keys, levels.tolist())
            for place, pair in enumerate(zip(keys, values, strict=True), (tick - first) * _SERIES):
                builders[place % PARTITIONS].append(place // PARTITIONS, stamp, *pair, [])
        requests.append([(n, bytes(builder.build())) for n, builder in enumerate(builders)])
    return requests


async def _produce(arena: Arena, topic: str, requests: list, rate: float) -> list[float]:
    """Returns when each request was due: a producer that is held up still counts the wait."""
    client = AIOKafkaClient(bootstrap_servers=arena.brokers)
    await client.bootstrap()
    due = time.monotonic() + np.arange(len(requests)) * _TICKS * _SERIES / rate
    try:
        for moment, batches in zip(due, requests, strict=True):
            await asyncio.sleep(moment - time.monotonic())
            await client.send(1, ProduceRequest(None, 1, 30_000, [(topic, batches)]))
    finally:
        await client.close()
    return due.tolist()


def _delays(arena: Arena, contender: str, requests: list, rate: float) -> np.ndarray:
    """The median and the 99th percentile, in milliseconds."""
    arrivals: list[tuple[float, int]] = []
    stop, flags = threading.Event(), ["exactly_once_v2"] if contender == STREAMS else []
    with arena.app() as app:
        topic = create_topic(arena.brokers, f"{app}-in", PARTITIONS)
        listener = threading.Thread(target=_listen, args=(arena, f"{app}-out", arrivals, stop))
        with arena.start(contender, Backlog(topic, _SERIES, 0, 0, "json"), app, *flags) as run:
            listener.start()
            try:
                asyncio.run(_produce(arena, topic, requests[:1], rate))
                run.reach(1)
                due = [0.0, *asyncio.run(_produce(arena, topic, requests[1:], rate))]
                run.reach(len(requests) * _TICKS * _SERIES, within=60)
                stop.wait(1)
            finally:
                stop.set()
                listener.join()
    pairs = [(at, due[tick // _TICKS]) for at, tick in arrivals]
    delays = [1000 * (at - sent) for at, sent in pairs if sent > due[1] + _SETTLE_SECONDS]
    return np.quantile(delays, [0.5, 0.99])


def latency(arena: Arena, sheet: Sheet) -> None:
    rate = drain(arena, STREAMS, arena.thousand).rate / 2
    requests = _requests(int(rate * (_SETTLE_SECONDS + _SECONDS) / _SERIES))
    found = arena.in_turn({c: partial(_delays, arena, c, requests, rate) for c in (OURS, STREAMS)})
    sheet.figures(
        "Latency",
        f"1,000 series at {rate:,.0f} records a second, half of Kafka Streams' top rate, with one "
        f"event in {_JUMP_EVERY:,} records, read with `read_committed`. Kafka Streams has "
        "`exactly_once_v2` and its default commit interval for that, 100 ms.",
    )
    for name, rounds in found.items():
        sheet.figure(f"{name}: median, ms", rounds[:, 0])
        sheet.figure(f"{name}: 99th percentile, ms", rounds[:, 1])
    sheet.figure(
        "Our 99th percentile over theirs", found[OURS][:, 1] / found[STREAMS][:, 1], most=1
    )
