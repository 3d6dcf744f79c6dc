"""Quix Streams: parse each record, and update a state of our size with a changelog."""

import io
import json
import os
import struct

import fastavro
import orjson
from quixstreams import Application

job = json.loads(os.environ["PEER_JOB"])
FRESH = bytes(8) + os.urandom(job["state_bytes"] - 8)
FIELDS = [{"name": "timestamp", "type": "long"}, {"name": "value", "type": "double"}]
SCHEMA = fastavro.parse_schema({"type": "record", "name": "Reading", "fields": FIELDS})
read = {
    "json": lambda record: orjson.loads(record)["value"],
    "influx": lambda record: float(record.split(b" ")[1].partition(b"=")[2]),
    "registry": lambda record: fastavro.schemaless_reader(io.BytesIO(record[5:]), SCHEMA)["value"],
}[job["format"]]
done = 0


def update(record, state):
    global done
    stored = state.get_bytes("state", FRESH)
    total = struct.unpack_from("<d", stored)[0] + read(record)
    state.set_bytes("state", struct.pack("<d", total) + stored[8:])
    done += 1
    if done % 2000 == 0:
        os.write(1, b"done %d\n" % done)


app = Application(
    job["brokers"],
    consumer_group=job["app"],
    auto_offset_reset="earliest",
    state_dir=job["folder"],
    consumer_extra_config={"fetch.queue.backoff.ms": 5},
    loglevel="WARNING",
)
app.dataframe(app.topic(job["topic"], value_deserializer="bytes")).update(update, stateful=True)
app.run()
