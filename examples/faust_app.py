"""The detector in your own Faust app: python examples/faust_app.py worker --without-web

This has stock Faust's guarantees, not those of `floc-stream run`. A crash or a rebalance can lose
records or apply them twice, and so lose or repeat events; docs/architecture.md says how.
"""

import dataclasses
import os

import faust

from floc_stream import Detector

app = faust.App(
    os.environ.get("APP_ID", "my-app"),
    broker=f"kafka://{os.environ.get('BROKERS', 'localhost:9092')}",
    store="rocksdb://",
    topic_partitions=int(os.environ.get("PARTITIONS", "1")),  # As many as the input has.
)
readings = app.topic(os.environ.get("INPUT", "readings"), key_type=str)
changes = app.topic(os.environ.get("OUTPUT", "changes"), key_type=str)
states = app.Table("detectors", key_type=str, value_type=bytes)


@app.agent(readings)
async def watch(stream: faust.StreamT) -> None:
    async for key, reading in stream.items():
        detector = Detector(key=key, state=states.get(key), warmup=100)
        event = detector.update(reading["value"], reading["timestamp"])
        states[key] = detector.state()
        if event:
            await changes.send(key=key, value=dataclasses.asdict(event))


if __name__ == "__main__":
    app.main()
