"""The detector in a plain loop: python examples/consumer_loop.py localhost:9092 readings state.db

`step` suits any framework that keeps state by key. Here SQLite keeps it, and one transaction holds
states and offsets, so a restart counts no record twice. A crash can print an event again, with the
same id. One process reads every partition, and an unreadable record stops it.
"""

import dataclasses
import json
import sqlite3
import sys
from contextlib import closing, suppress

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, TopicPartition

from floc_stream import ChangeEvent, Detector


def step(key: str, state: bytes | None, reading: dict) -> tuple[bytes, ChangeEvent | None]:
    detector = Detector(key=key, state=state, warmup=100)
    event = detector.update(reading["value"], reading["timestamp"])
    return detector.state(), event


def apply(message: Message, database: sqlite3.Connection) -> None:
    if message.error():
        raise KafkaException(message.error())
    key = (message.key() or b"value").decode()
    row = database.execute("SELECT state FROM states WHERE key = ?", [key]).fetchone()
    state, event = step(key, row[0] if row else None, json.loads(message.value() or b""))
    database.execute("REPLACE INTO states VALUES (?, ?)", [key, state])
    position = [message.partition(), (message.offset() or 0) + 1]
    database.execute("REPLACE INTO offsets VALUES (?, ?)", position)
    if event:
        print(json.dumps(dataclasses.asdict(event)), flush=True)


def main(brokers: str, topic: str, path: str) -> None:
    database = sqlite3.connect(path)
    database.execute("CREATE TABLE IF NOT EXISTS states (key PRIMARY KEY, state)")
    database.execute("CREATE TABLE IF NOT EXISTS offsets (part PRIMARY KEY, next)")
    offsets = dict(database.execute("SELECT part, next FROM offsets"))
    settings = {
        "bootstrap.servers": brokers,
        "group.id": "unused",  # The client asks for one, though it joins no group here.
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
    }
    with closing(Consumer(settings)) as consumer:
        found = consumer.list_topics(topic, timeout=30).topics[topic]
        if found.error:
            raise KafkaException(found.error)
        consumer.assign(
            [TopicPartition(topic, n, offsets.get(n, OFFSET_BEGINNING)) for n in found.partitions]
        )
        while True:
            with database:
                for message in consumer.consume(1000, 0.2):
                    apply(message, database)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
