"""The ceiling for a per-record Python consumer: it only decodes the JSON."""

import json
import os

import msgspec
from confluent_kafka import Consumer

job = json.loads(os.environ["PEER_JOB"])
consumer = Consumer(
    {
        "bootstrap.servers": job["brokers"],
        "group.id": job["app"],
        "auto.offset.reset": "earliest",
        "fetch.queue.backoff.ms": 5,
    }
)
consumer.subscribe([job["topic"]])
decode, done = msgspec.json.Decoder().decode, 0
while True:
    messages = consumer.consume(10_000, 0.05)
    for message in messages:
        decode(message.value())
    if messages:
        done += len(messages)
        os.write(1, b"done %d\n" % done)
