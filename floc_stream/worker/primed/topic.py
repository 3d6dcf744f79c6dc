"""The topic of primed states: one partition, whose records are a series' key and its state.

No producer's partitioning can be known in advance, so every worker reads the whole topic. A
partition takes a state from it when a series that has none first arrives there.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import read_to_end
from floc_stream.worker.durability.mark import STATE_PREFIX
from floc_stream.worker.settings import AppSettings

RETENTION_DAYS = 30
_OVERWRITES = "floc-overwrite"  # The name of a record header.


class PrimedState(NamedTuple):
    offset: int
    key: bytes
    state: bytes
    overwrites: bool
    """True if it replaces any state that the series has."""


def read_primed(cluster: Cluster, topic: str, start: int = 0) -> Iterator[PrimedState]:
    """From an offset to the topic's present end."""
    for message in read_to_end(cluster, topic, start):
        overwrites = _OVERWRITES in dict(message.headers() or ())
        offset, key, state = message.offset(), message.key(), message.value()
        yield PrimedState(offset or 0, key or b"", state or b"", overwrites)


def ensure_primed_topic(cluster: Cluster, app: AppSettings, source: str) -> None:
    """Create the primed topic of the input `source` if it is missing, with as many replicas."""
    replicas = found.replicas if (found := cluster.topic(source)) else 1
    config = {"cleanup.policy": "delete", "retention.ms": str(RETENTION_DAYS * 86_400_000)}
    cluster.ensure_topic(
        app.primed(source), 1, replicas if replicas > 1 else BROKER_DEFAULT, config
    )


def write_primed(
    cluster: Cluster, topic: str, states: Iterable[tuple[bytes, bytes]], overwrites: bool
) -> None:
    with Publisher(cluster.connection, topic) as publisher:
        for key, state in states:
            publisher.send(key, state, [(_OVERWRITES, b"")] * overwrites)


def series_with_state(cluster: Cluster, app: AppSettings, source: str) -> set[bytes]:
    """The series of an input that are primed already, or that a worker has saved."""
    found: set[bytes] = set()
    if cluster.topic(app.primed(source)):
        found |= {each.key for each in read_primed(cluster, app.primed(source))}
    for changelog in filter(cluster.topic, map(app.changelog, app.topics_of(source))):
        saved = {}
        for message in read_to_end(cluster, changelog):
            if (key := message.key() or b"").startswith(STATE_PREFIX):
                saved[key.removeprefix(STATE_PREFIX), message.partition()] = len(message) > 0
        found |= {key for (key, _), is_there in saved.items() if is_there}
    return found
