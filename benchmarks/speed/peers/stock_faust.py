"""A Faust agent as its guide writes one: a RocksDB table read and write for each record."""

import json
import os
import struct

import faust

job = json.loads(os.environ["PEER_JOB"])
app = faust.App(
    job["app"],
    broker=f"kafka://{job['brokers']}",
    store="rocksdb://",
    datadir=job["folder"],
    topic_partitions=4,
    table_standby_replicas=0,
    key_serializer="raw",
    value_serializer="raw",
)
states = app.Table("states", key_type=bytes, value_type=bytes)
FRESH = bytes(8) + os.urandom(job["state_bytes"] - 8)


@app.agent(app.topic(job["topic"]))
async def update(stream: faust.StreamT) -> None:
    done = 0
    async for key, record in stream.items():
        state = states.get(key, FRESH)
        total = struct.unpack_from("<d", state)[0] + json.loads(record)["value"]
        states[key] = struct.pack("<d", total) + state[8:]
        done += 1
        if done % 200 == 1:
            os.write(1, b"done %d\n" % done)


if __name__ == "__main__":
    app.main()
