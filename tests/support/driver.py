"""The worker's own path for one partition, with lists in place of Kafka.

Records are packed as Kafka sends them, then split, decoded, detected, encoded and checkpointed by
the worker's code, into a real RocksDB. What the broker decides, such as rebalances, fencing and
aborted transactions, is tested on a real one.
"""

import asyncio
import json
import math
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from faust.types import TP

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.state import headers_of
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.output import encode_event
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.worker.context import Context, WantedConfig
from floc_stream.worker.durability.mark import STATE_PREFIX
from floc_stream.worker.durability.store import Store
from floc_stream.worker.input.advice import Advisor
from floc_stream.worker.input.batches.split import chunks
from floc_stream.worker.overrides.fetch import Fetched
from floc_stream.worker.overrides.table import PartitionedStore
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.cohorts import load_cohorts
from floc_stream.worker.partition.scheduler import CheckpointScheduler
from floc_stream.worker.partition.start import new_mark
from floc_stream.worker.partition.takeover import forget
from floc_stream.worker.settings import Job, WorkerSettings
from floc_stream.worker.stats import Stats
from floc_stream.worker.topics import MAX_BATCH_BYTES, MAX_UNSAVED_SECONDS

INPUT = TP("readings", 0)
_FOLLOW_UPS = "changes-follow-ups"
_STAMP = 1_700_000_000_000


class Table(PartitionedStore):
    """The worker's RocksDB in one folder, without a Faust app."""

    def __init__(self, folder):
        self._folder, self._dbs = folder, {}

    def partition_path(self, partition):
        return self._folder


class _DirectJob(Job):
    """The one partition holds every cohort in order, so even a context needs no repartitioning."""

    repartitions = False


class Committed:
    """Stands in for the partition's `Writer`, and keeps all that it has committed."""

    slice_size, is_throttled = 32, False

    def __init__(self):
        self.topics, self.changelog, self.announced = defaultdict(list), [], {}

    async def commit(self, outputs, updates, group_offsets, announcements=()):
        for output in outputs:
            self.topics[output.topic].append(output.value)
        self.announced.update(announcements)
        self.changelog += updates
        return len(self.changelog)


class Driver:
    """Send records to a worker, checkpoint, stop or kill it, and read what it has committed."""

    def __init__(self, folder, fields=None, rules=(), windows=(), publish_from=None, **detector):
        """`publish_from` is in epoch seconds."""
        publish_from = publish_from and str(publish_from)
        settings = WorkerSettings(
            input=INPUT.topic, output="changes", data_dir=folder, publish_from=publish_from
        )
        (folder / settings.app_id).mkdir()
        config = config_of_keywords(detector, rules, windows)
        format = FormatSettings.parse(fields or {}).for_context(config)
        self.job = _DirectJob(Connection(), settings, format, config)
        self._detector = detector
        self.committed, self._input = Committed(), []
        self._store = Store(Table(folder / "rocksdb"), INPUT.partition, "changelog")
        self.start()

    def start(self):
        """Begin as a new worker with an empty folder would: from the changelog, with a replay."""
        context, store = _context(self.job), self._store
        store.erase()
        store.write(self.committed.changelog, len(self.committed.changelog))
        mark, config = store.mark() or new_mark(0, None), context.wanted.of(INPUT.topic)
        self.partition = Partition(context, INPUT, self.committed, store, mark, config)
        asyncio.run(load_cohorts(self.partition))
        self._scheduler = CheckpointScheduler(self.partition)
        self.send([])

    def send(self, records):
        """Append keys and values, as text, to the input, and have the worker read to its end."""
        self._input += records
        start, end = self.partition.checkpointer.position, len(self._input)
        if start == end:
            return
        batch = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 30)
        for offset, (key, value) in enumerate(self._input[start:], start):
            batch.append(offset, _STAMP, key and key.encode(), value.encode(), [])
        for chunk in chunks(Fetched(INPUT, start, False, end, [], bytes(batch.build()))):
            decoded = self.partition.decoder.decode(chunk.records)
            self.partition.apply(replace(chunk, decoded=decoded))

    def checkpoint(self, states=0):
        """Commit the output so far, and this many of the states that were changed longest ago."""
        checkpointer = self.partition.checkpointer
        asyncio.run(checkpointer.run(checkpointer.oldest_unsaved(states)))

    def reload(self, rules=(), windows=()):
        """Take other rules and windows, which later starts have too."""
        config = config_of_keywords(self._detector, rules, windows)
        self.job = replace(self.job, config=config)
        self.partition.context.wanted.change(config)
        asyncio.run(self._scheduler._reconfigure())

    def end_interval(self):
        """Have the scheduler do what it does once in each checkpoint interval, but for saving."""
        self._scheduler._planned_at -= self.job.worker.checkpoint_interval
        self._scheduler._plan()

    def pass_time(self, seconds):
        """Move the partition's clock on."""
        self.partition.checkpointer._clock_zero -= seconds

    def expire(self):
        """Sweep for the series that have been silent for --expire-after."""
        checkpointer = self.partition.checkpointer
        for _ in range(2):  # The first note is of an end that is still to be reached.
            position = checkpointer.position
            self._scheduler._expiry.note(position, position, math.ceil(checkpointer.clock()))
        asyncio.run(self._scheduler._expire())

    def reset(self, *keys):
        """Start again, as the first worker after `reset --key` does."""
        self.start()
        forgotten = forget(self.partition, tuple(key.encode() for key in keys))
        asyncio.run(self.partition.checkpointer.run(forgotten))

    def stop(self):
        """Release the partition, which emits silences and saves everything."""
        self.partition.stop()
        asyncio.run(self._scheduler.run())

    def events(self):
        return list(map(json.loads, self.committed.topics[self.job.worker.output]))

    def follow_ups(self):
        return list(map(json.loads, self.committed.topics[_FOLLOW_UPS]))

    def dead_letters(self):
        return list(map(json.loads, self.committed.topics[self.job.worker.dead_letter_topic]))

    def record_counts(self):
        """How many records each saved state includes."""
        return {
            key.removeprefix(STATE_PREFIX).decode(): int(headers_of([state])["count"][0])
            for key, state in dict(self.committed.changelog).items()
            if key.startswith(STATE_PREFIX) and state
        }


def _context(job):
    topics = SimpleNamespace(
        cluster=None,
        series="changes-series",
        follow_ups=_FOLLOW_UPS,
        max_batch_bytes=MAX_BATCH_BYTES,
        max_unsaved_seconds={INPUT.topic: MAX_UNSAVED_SECONDS},
        id_of=lambda name: name,
        partitions_of=lambda name: 1,
    )
    decoder, wanted = build_decoder(job.format), WantedConfig(job, topics)
    start = job.worker.publish_from and int(job.worker.publish_from) * 10**6
    return Context(
        job, topics, decoder, None, encode_event, Advisor(job, topics), Stats(), wanted, start
    )
