"""Asking a stopped app's next workers to read a topic again, or to forget some series."""

from collections.abc import Sequence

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
    wanted = {}
    for tp, keys in _locate(cluster, app, set(names)).items():
        offset, earlier = group.committed(cluster, app.app_id, *tp) or (0, None)
        earlier = earlier or ResetRequest(move=False)
        forget = tuple(sorted({*earlier.forget, *keys}))
        wanted[tp] = Committed(offset, msgspec.structs.replace(earlier, forget=forget))
    group.leave_requests(cluster, app.app_id, wanted)


def _locate(cluster: Cluster, app: AppSettings, names: set[str]) -> dict[PartitionId, set[bytes]]:
    """Find each named series' partition and key.

    This reads the changelogs, because the series' producers chose the partitions.
    """
    located: dict[PartitionId, set[bytes]] = {}
    for topic in (each for name in app.inputs for each in app.topics_of(name)):
        if cluster.topic(app.changelog(topic)) is None:
            continue
        for message in read_to_end(cluster, app.changelog(topic)):
            stored_key = message.key() or b""
            key = stored_key.removeprefix(STATE_PREFIX)
            if key != stored_key and series_name(key) in names:
                keys = located.setdefault((topic, message.partition() or 0), set())
                if message.value() is None:  # It expired, or an earlier reset deleted it.
                    keys.discard(key)
                else:
                    keys.add(key)
    if absent := names - {series_name(key) for keys in located.values() for key in keys}:
        raise InputError(
            f"{app.app_id} has no series {', '.join(map(repr, sorted(absent)))}; nothing was reset"
        )
    return {tp: keys for tp, keys in located.items() if keys}
