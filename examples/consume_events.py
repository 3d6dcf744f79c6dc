"""Act on each change event: python examples/consume_events.py localhost:9092 changes"""

import json
import sys
from contextlib import closing, suppress

from confluent_kafka import Consumer


def main(brokers: str, topic: str) -> None:
    settings = {
        "bootstrap.servers": brokers,
        "group.id": f"{topic}-pager",
        "auto.offset.reset": "earliest",
        "enable.auto.commit": False,
        # Events are written in transactions. A crash aborts one, and the next worker publishes
        # its events again; without this setting you would get the aborted copies as well.
        # It is librdkafka's default, but not the Java client's or aiokafka's.
        "isolation.level": "read_committed",
    }
    with closing(Consumer(settings)) as consumer:
        consumer.subscribe([topic])
        while True:
            if (message := consumer.poll(0.5)) is None:
                continue
            if message.error():
                print(message.error(), file=sys.stderr)
                continue
            page(json.loads(message.value() or b""))
            consumer.commit(message=message, asynchronous=False)


def page(event: dict) -> None:
    """A crash before the commit repeats this call, so give your pager `id` to deduplicate on."""
    # A series' name is a producer's text: !r keeps its control characters off the terminal.
    change = f"{event['key']!r}: {event['type']} {event['direction']} at {event['timestamp']}"
    print(change, event["id"], flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
