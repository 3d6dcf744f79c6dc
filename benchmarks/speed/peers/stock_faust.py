"""A Faust agent as its guide writes one: a RocksDB table read and write for each record."""

import json
import os
import struct

import faust

app = faust.App(
    os.environ["PEER_ID"],
    broker=f"kafka://{os.environ['PEER_BROKERS']}",
    store="rocksdb://",
    datadir=os.environ["PEER_FOLDER"],
    topic_partitions=4,
    table_standby_replicas=0,
    key_serializer="raw",
    value_serializer="raw",
)
states = app.Table("states", key_type=bytes, value_type=bytes)
FRESH = os.urandom(int(os.environ["PEER_STATE_BYTES"]))


@app.agent(app.topic(os.environ["PEER_TOPIC"]))
async def update(stream: faust.StreamT) -> None:
    done = 0
    async for key, record in stream.items():
        state = states.get(key, FRESH)
        total = struct.unpack_from("<d", state)[0] + json.loads(record)["value"]
        states[key] = struct.pack("<d", total) + state[8:]
        done += 1
        if done % 500 == 0:
            os.write(1, b"%d\n" % done)


if __name__ == "__main__":
    app.main()
