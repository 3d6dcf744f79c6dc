"""The worker: a Faust app that reads series from Kafka and publishes their change events.

A record takes this path from the input topic to a committed event:

1. `input.feed` fetches it for a `Reader`, which is usually the `Partition` that owns it.
2. `input.decoding` splits the fetch into chunks and decodes them, on a second thread.
3. `agent` passes each chunk to its reader.
4. `partition.active` runs the pipeline, and queues any event with its `Checkpointer`.
5. `partition.scheduler` wakes, and starts a checkpoint.
6. `durability.checkpoint` commits the event, some states and the mark in one transaction.

With --repartition or rollups, the reader in step 1 belongs to a gatherer (see `repartition`). It
writes observations to an internal topic, whose records then take the whole path.

`operator` connects these parts, and `ownership` runs one partition from takeover to release.
"""
