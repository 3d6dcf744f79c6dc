"""Continuous seeded input: series that keep changing, and some unreadable records."""

import json
import random
import threading
from collections import Counter

from confluent_kafka import Producer

from tests.faults.context import fields_of
from tests.support.fleets import START

PARTITIONS = 4
SERIES_A_PARTITION = 30
WARMUP = 20
HISTORY_ROUNDS = 100
_ROUND_SECONDS = 0.05
_UNREADABLE_SHARE = 0.02
_UNREADABLE = (b"{not json", b'{"value": [1]}', b"\xff\xfe")


def history(has_context):
    """The first partitions' series before the traffic began, as JSON lines with a key."""
    draw = random.Random(0)
    for round_number in range(-HISTORY_ROUNDS, 0):
        for key, _ in _series_of(PARTITIONS):
            fields = fields_of(key, round_number) if has_context else {}
            reading = {"timestamp": START + round_number, "value": round(draw.gauss(50, 1), 3)}
            yield json.dumps({"key": key, **reading, **fields})


def _series_of(partitions):
    for partition in range(partitions):
        for number in range(SERIES_A_PARTITION if partition < PARTITIONS else 3):
            yield f"sensor-{partition}-{number}", partition


class Traffic:
    """Sends one record of each series in every round, until it is stopped."""

    def __init__(self, brokers, topic, seed, has_context=False):
        self.readable = Counter()
        self.unreadable = 0
        self.round = self.delivered_round = 0
        self.ends = {}
        """The offset that follows each partition's latest delivered record."""
        self.partitions = PARTITIONS
        """Raise it once the topic has more. Each new partition gets new series."""
        self._topic, self._has_context = topic, has_context
        self._random = random.Random(seed)
        self._levels = {}
        self._failures = []
        self._stopping = threading.Event()
        self._producer = Producer(
            {
                "bootstrap.servers": brokers,
                "enable.idempotence": True,
                "compression.type": "lz4",
                "queue.buffering.max.messages": 0,
                "reconnect.backoff.max.ms": 500,
                "on_delivery": self._delivered,
                "socket.timeout.ms": 4000,
                "request.timeout.ms": 3000,
                "topic.metadata.refresh.interval.ms": 1000,
                "log_level": 0,
            }
        )
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def finish(self):
        self.stop()
        assert self._producer.flush(120) == 0, "some input was not delivered"
        assert not self._failures, self._failures[0]

    def _send(self):
        draw = self._random
        while not self._stopping.wait(_ROUND_SECONDS):
            for key, partition in _series_of(self.partitions):
                self._levels.setdefault(key, 50.0)
                if draw.random() < 1 / (2 * WARMUP):
                    self._levels[key] += draw.choice((-12, 12))
                value = round(draw.gauss(self._levels[key], 1), 3)
                fields = fields_of(key, self.round) if self._has_context else {}
                record = json.dumps({"timestamp": START + self.round, "value": value, **fields})
                self._producer.produce(self._topic, record, key, partition)
                self.readable[key] += 1
                if draw.random() < _UNREADABLE_SHARE:
                    self._producer.produce(self._topic, draw.choice(_UNREADABLE), key, partition)
                    self.unreadable += 1
            if self._producer.flush(_ROUND_SECONDS) == 0:
                self.delivered_round = self.round
            self.round += 1

    def knows_partitions(self, count):
        found = self._producer.list_topics(self._topic, timeout=30).topics[self._topic]
        return len(found.partitions) == count

    def _delivered(self, error, message):
        if error:
            self._failures.append(error)
        elif message.offset() is not None:
            self.ends[message.partition()] = message.offset() + 1
