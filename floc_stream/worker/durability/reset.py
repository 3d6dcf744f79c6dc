"""Asking a stopped app's next workers to read a topic again, or to forget some series."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgspec
from confluent_kafka.admin import OffsetSpec

from floc_stream.errors import FlocError, InputError
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.reader import read_to_end
from floc_stream.text import series_name
from floc_stream.worker.durability import group
from floc_stream.worker.durability.group import Committed, ResetRequest
from floc_stream.worker.durability.mark import STATE_PREFIX
from floc_stream.worker.settings import AppSettings

PartitionId = tuple[str, int]


def start_over(cluster: Cluster, app: AppSettings, start: OffsetSpec) -> dict[PartitionId, int]:
    """Have every series forgotten, and the inputs read from `start`. Returns those offsets."""
    offsets = {}
    for name in app.inputs:
        if (topic := cluster.topic(name)) is None:
            raise FlocError(f"input topic {name} does not exist")
        for partition in range(topic.partitions):
            offset = cluster.offset_at(name, partition, start)
            # A time after the last record has no offset.
            offsets[name, partition] = (
                cluster.offsets(name, partition).stop if offset < 0 else offset
            )
    request = ResetRequest(forget_all=True)
    wanted = {tp: Committed(first, request) for tp, first in offsets.items()}
    for name in app.inputs:
        starts = tuple(first for (topic, _), first in offsets.items() if topic == name)
        requests = {
            app.internal(name): request,
            app.rollup_topic(name): ResetRequest(forget_all=True, input_starts=starts),
        }
        # What an internal topic holds is about to be sent to it again.
        for internal in filter(None, map(cluster.topic, requests)):
            for partition in range(internal.partitions):
                end = cluster.offsets(internal.name, partition).stop
                wanted[internal.name, partition] = Committed(end, requests[internal.name])
    group.leave_requests(cluster, app.app_id, wanted)
    return offsets


def forget_series(cluster: Cluster, app: AppSettings, names: Sequence[str]) -> None:
    """Have the series that events call `names` warm up again."""
    wanted, located = {}, defaultdict(set)
    missing = set(known := frozenset(names))
    for tp, key in (each for name in app.inputs for each in saved_series(cluster, app, name)):
        if series_name(key) in known:
            located[tp].add(key)
            missing.discard(series_name(key))
    if missing:
        raise InputError(
            f"{app.app_id} has no series {', '.join(map(repr, sorted(missing)))}; nothing was reset"
        )
    for tp, keys in located.items():
        offset, earlier = group.committed(cluster, app.app_id, *tp) or (0, None)
        earlier = earlier or ResetRequest(move=False)
        forget = tuple(sorted({*earlier.forget, *keys}))
        wanted[tp] = Committed(offset, msgspec.structs.replace(earlier, forget=forget))
    group.leave_requests(cluster, app.app_id, wanted)


def saved_series(cluster: Cluster, app: AppSettings, source: str) -> set[tuple[PartitionId, bytes]]:
    """The partition and the key of each series of an input that a worker has saved."""
    saved = set()
    for tp, key, value in changelog_records(cluster, app, source):
        if key.startswith(STATE_PREFIX):
            saved.add(series := (tp, key.removeprefix(STATE_PREFIX)))
            if value is None:  # It expired, or an earlier reset deleted it.
                saved.remove(series)
    return saved


def changelog_records(
    cluster: Cluster, app: AppSettings, source: str
) -> Iterator[tuple[PartitionId, bytes, bytes | None]]:
    """All that an input's changelogs hold. Only they know which partition has which series."""
    for topic in app.topics_of(source):
        changelog = app.changelog(topic)
        for message in read_to_end(cluster, changelog) if cluster.topic(changelog) else ():
            yield (topic, message.partition() or 0), message.key() or b"", message.value()
