"""The service's memory in Kafka. Incidents, state and offsets are written in one transaction."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import msgspec
from confluent_kafka import Producer

from floc_stream.alerting.settings import AlertSettings
from floc_stream.errors import FlocError
from floc_stream.incidents.model import Case, Incident, Movement, Series
from floc_stream.incidents.scoring import WARNING
from floc_stream.incidents.tracker import Tracker
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, client_config
from floc_stream.kafka.follow import follow

FORMAT_VERSION = 2
NEWS_HEADER = "floc-news"
"""Tells the sinks what a record of the incidents topic is: status, detail or none."""

_MARK, _CASE, _SERIES = b"mark", b"incident/", b"series/"
_TIMEOUT = 30.0
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(32 << 20)}
# Until compaction, a receiver that was down still gets every opening and resolution.
_KEPT_WHOLE = {"min.compaction.lag.ms": str(7 * 86_400_000)}

Stored = TypeVar("Stored")


class UnusableStateError(FlocError):
    """No retry can mend it."""


class Mark(msgspec.Struct):
    now: float = 0.0
    """The tracker's time,"""
    published_at: float = 0.0
    """and when the event that set it was written to Kafka, or when it was last moved on."""
    topic_id: str = ""
    offsets: dict[int, int] = {}
    """The next of each partition of the events."""
    cursors: dict[str, int] = {}
    """Each sink's next offset in the incidents topic."""


class Update(NamedTuple):
    incident: Incident
    news: str


def create_topics(cluster: Cluster, settings: AlertSettings) -> None:
    """They are as safe as the events are."""
    replicas, in_sync = cluster.existing_topic(settings.topic).replicas, "min.insync.replicas"
    safe = {
        in_sync: str(min(int(cluster.topic_config(settings.topic).get(in_sync) or 1), replicas))
    }
    for name, own in ((settings.incidents, _KEPT_WHOLE), (settings.state_topic, {})):
        cluster.ensure_topic(
            name, 1, replicas if replicas > 1 else BROKER_DEFAULT, _COMPACTED | safe | own
        )
    if cluster.topic_config(settings.state_topic)["cleanup.policy"] != "compact":
        raise FlocError(
            f"topic {settings.state_topic} would lose state: set cleanup.policy=compact on it"
        )


class Journal:
    """Opening one fences every earlier one."""

    def __init__(self, cluster: Cluster, settings: AlertSettings) -> None:
        self._cluster, self._settings = cluster, settings
        self._producer = Producer(
            client_config(cluster.connection)
            | {
                "bootstrap.servers": ",".join(cluster.addresses),
                "transactional.id": settings.incidents,
                "compression.type": "lz4",
                "queue.buffering.max.messages": 0,
                "queue.buffering.max.kbytes": 65536,
                "retry.backoff.ms": 20,
            }
        )
        self._producer.poll(0)  # Serves the first OAuth token.
        self._producer.init_transactions(_TIMEOUT)
        for topic in (settings.incidents, settings.state_topic):
            self._producer.list_topics(topic, _TIMEOUT)  # Else the first write waits a second.

    def restore(self, tracker: Tracker) -> Mark:
        latest: dict[bytes, bytes] = {}
        for message in follow(self._cluster.connection, self._settings.state_topic, to_end=True):
            if value := message.value():
                latest[message.key() or b""] = value
            else:
                latest.pop(message.key() or b"", None)
        mark = self._decode(latest[_MARK], Mark) if _MARK in latest else Mark()
        cases = [
            self._decode(value, Case) for key, value in latest.items() if key.startswith(_CASE)
        ]
        series = {
            key.removeprefix(_SERIES).decode(): self._decode(value, Series)
            for key, value in latest.items()
            if key.startswith(_SERIES)
        }
        tracker.restore(mark.now, cases, series)
        return mark

    def commit(self, tracker: Tracker, mark: Mark, updates: list[Update]) -> None:
        self._producer.begin_transaction()
        for incident, news in updates:
            value = msgspec.json.encode(incident)
            self._send(self._settings.incidents, incident.id.encode(), value, {NEWS_HEADER: news})
        for key, state in (*_changes(tracker), (_MARK, mark)):
            stored = state and msgspec.json.encode((FORMAT_VERSION, state))
            self._send(self._settings.state_topic, key, stored or None, {})
        self._producer.commit_transaction(_TIMEOUT)
        tracker.changed_cases, tracker.changed_series = {}, set()

    def _send(self, topic: str, key: bytes, value: bytes | None, headers: dict[str, str]) -> None:
        while True:
            try:
                return self._producer.produce(topic, value, key, 0, headers=[*headers.items()])
            except BufferError:
                self._producer.poll(0.1)

    def _decode(self, stored: bytes, kind: type[Stored]) -> Stored:
        try:
            version, state = msgspec.json.decode(stored, type=tuple[int, msgspec.Raw])
            if version <= FORMAT_VERSION:
                decoded = msgspec.json.decode(state, type=kind)
                if version == 1:
                    _count_as_warning(decoded)
                return decoded
            cause = f"has format version {version}. Run the newer release again"
        except msgspec.DecodeError as error:
            cause = f"was not written by floc-stream: {error}"
        raise UnusableStateError(f"the state in {self._settings.state_topic} {cause}")


def _count_as_warning(state: object) -> None:
    """Format version 1 had no scores."""
    if isinstance(state, Case):
        state.score, state.warning_at = WARNING, state.opened_at
    elif isinstance(state, Series) and state.open_events:
        state.movement = Movement(state.heard, state.heard, is_unscored=True)


def _changes(tracker: Tracker) -> Iterator[tuple[bytes, Case | Series | None]]:
    for identity in tracker.changed_cases:
        yield _CASE + identity.encode(), tracker.cases.get(identity)
    for key in tracker.changed_series:
        yield _SERIES + key.encode(), tracker.census.series.get(key)
