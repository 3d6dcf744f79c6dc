"""From producing the deciding record to reading its event, under steady load."""

import json
import threading
import time
from contextlib import closing
from functools import partial

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.speed import backlogs
from benchmarks.speed.arena import OURS, STREAMS, Arena
from benchmarks.speed.backlogs import PARTITIONS, Backlog
from benchmarks.speed.figures import Sheet
from benchmarks.speed.throughput import drain
from tests.support.kafka import create_topic

_SERIES = 1000
_JUMP_EVERY = 2000  # Records of one series.
_SETTLE_SECONDS, _SECONDS = 5, 15


def _listen(arena: Arena, topic: str, arrivals: list, stop: threading.Event) -> None:
    config = {"bootstrap.servers": arena.brokers, "group.id": topic, "fetch.wait.max.ms": 100}
    with closing(Consumer({**config, "isolation.level": "read_committed"})) as consumer:
        consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(PARTITIONS)])
        while not stop.is_set():
            if (message := consumer.poll(0.1)) is not None and not message.error():
                arrivals.append((time.monotonic(), json.loads(message.value())["decided_index"]))


def _records(ticks: int) -> list[list[bytes]]:
    """A tick has one record of each series. The series jump by 50 sigma, each in its turn."""
    random, keys = np.random.default_rng(0), backlogs.series_keys(_SERIES)
    phases = np.arange(_SERIES) * _JUMP_EVERY // _SERIES
    levels = (50 * ((tick + phases) // _JUMP_EVERY % 2) for tick in range(ticks))
    return [
        backlogs.as_json(tick, keys, (level + random.normal(size=_SERIES)).tolist())
        for tick, level in enumerate(levels)
    ]


def _delays(arena: Arena, contender: str, ticks: list[list[bytes]], rate: float) -> list[float]:
    """The median and the 99th percentile, in milliseconds, and the input rate achieved."""
    arrivals: list[tuple[float, int]] = []
    stop, keys, sent = threading.Event(), backlogs.series_keys(_SERIES), []
    producer = Producer({"bootstrap.servers": arena.brokers, "compression.type": "lz4"})
    with arena.app() as app:
        topic = create_topic(arena.brokers, f"{app}-in", PARTITIONS)
        listener = threading.Thread(target=_listen, args=(arena, f"{app}-out", arrivals, stop))
        flags = ["exactly_once_v2"] if contender == STREAMS else []
        with arena.start(contender, Backlog(topic, _SERIES, 0, 0, "json"), app, *flags) as run:
            listener.start()
            for tick, values in enumerate(ticks):
                if tick > 1:
                    time.sleep(max(sent[1] + tick * _SERIES / rate - time.monotonic(), 0))
                sent.append(time.monotonic())
                for value, key in zip(values, keys, strict=True):
                    producer.produce(topic, value, key)
                producer.poll(0)
                if tick == 0:
                    run.reach(1)
            producer.flush(60)
            run.reach(int(len(ticks) * _SERIES * 0.999))
            stop.wait(1)
            stop.set()
            listener.join()
    settled = sent[1] + _SETTLE_SECONDS
    delays = [1000 * (at - sent[tick]) for at, tick in arrivals if sent[tick] > settled]
    return [*np.quantile(delays, [0.5, 0.99]), len(sent) * _SERIES / (sent[-1] - sent[1])]


def latency(arena: Arena, sheet: Sheet) -> None:
    rate = drain(arena, STREAMS, arena.thousand).rate / 2
    ticks = _records(int(rate * (_SETTLE_SECONDS + _SECONDS) / _SERIES))
    found = arena.in_turn({c: partial(_delays, arena, c, ticks, rate) for c in (OURS, STREAMS)})
    sheet.figures(
        "Latency",
        f"1,000 series at {rate:,.0f} records a second, half of Kafka Streams' top rate, with one "
        f"event in {_JUMP_EVERY:,} records, read with `read_committed`. Kafka Streams has "
        "`exactly_once_v2` and its default commit interval for that, 100 ms.",
    )
    for name, rounds in found.items():
        sheet.figure(f"{name}: input achieved, records a second", rounds[:, 2])
        sheet.figure(f"{name}: median, ms", rounds[:, 0])
        sheet.figure(f"{name}: 99th percentile, ms", rounds[:, 1])
    sheet.figure(
        "Our 99th percentile over theirs", found[OURS][:, 1] / found[STREAMS][:, 1], most=1
    )
