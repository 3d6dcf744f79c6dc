"""Keeps the service's state in Kafka. Incidents, state and offsets commit in one transaction."""

from collections.abc import Iterable, Iterator

import msgspec
from confluent_kafka import Producer

from floc_stream.alerting import stored
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.stored import DEPARTURES, HISTORY, INCIDENT, MARK, SERIES, Mark
from floc_stream.alerting.update import Update
from floc_stream.errors import FlocError
from floc_stream.incidents.budget import PageHistory
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.ledger import Ledger
from floc_stream.incidents.state import IncidentState, Series
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster
from floc_stream.kafka.reader import read_to_end

_TIMEOUT = 30.0
_LARGEST_RECORD = 1_000_000  # Bytes: the client's own limit.
# Confluent Cloud allows no segment below 50 MiB.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}
# Until compaction, a receiver that was down still gets every opening and resolution.
_KEPT_WHOLE = {"min.compaction.lag.ms": str(7 * 86_400_000)}


def create_topics(cluster: Cluster, settings: AlertSettings) -> None:
    """Create the incidents and state topics, replicated as the events topic is."""
    replicas, in_sync = cluster.existing_topic(settings.topic).replicas, "min.insync.replicas"
    durability = {
        in_sync: str(min(int(cluster.topic_config(settings.topic).get(in_sync) or 1), replicas))
    }
    for name, extra in ((settings.incidents, _KEPT_WHOLE), (settings.state_topic, {})):
        cluster.ensure_topic(
            name, 1, replicas if replicas > 1 else BROKER_DEFAULT, _COMPACTED | durability | extra
        )
    if cluster.topic_config(settings.state_topic)["cleanup.policy"] != "compact":
        raise FlocError(
            f"topic {settings.state_topic} would lose state: set cleanup.policy=compact on it"
        )


class Journal:
    """Reads and writes the state topic, and writes the incidents topic.

    All copies of the service share one transactional id, so a new journal fences every earlier one.
    """

    def __init__(self, cluster: Cluster, settings: AlertSettings) -> None:
        self._cluster, self._settings = cluster, settings
        topics = settings.incidents, settings.state_topic
        limits = (cluster.topic_config(name).get("max.message.bytes") for name in topics)
        self.largest_record = min(
            _LARGEST_RECORD, *(int(each or _LARGEST_RECORD) for each in limits)
        )
        self._producer = Producer(
            cluster.client_config()
            | {
                "transactional.id": settings.incidents,
                "compression.type": "lz4",
                "batch.size": self.largest_record * 9 // 10,
                "queue.buffering.max.messages": 0,
                "queue.buffering.max.kbytes": 16384,
                "retry.backoff.ms": 20,
            }
        )
        self._producer.poll(0)  # Serves the first OAuth token.
        self._producer.init_transactions(_TIMEOUT)
        for topic in topics:
            self._producer.list_topics(topic, _TIMEOUT)  # Else the first write waits a second.
        # The page history and the departures as last written, to skip them if they are unchanged.
        self._stored_histories: dict[bytes, bytes] = {}

    def restore(self, ledger: Ledger) -> Mark:
        """Load the state topic into `ledger`, and return the stored mark."""
        topic, latest = self._settings.state_topic, dict[bytes, bytes]()
        for message in read_to_end(self._cluster, topic):
            if value := message.value():
                latest[message.key() or b""] = value
            else:
                latest.pop(message.key() or b"", None)
        mark, incidents, series = Mark(), [], {}
        while latest:
            key, value = latest.popitem()
            if key.startswith(INCIDENT):
                incidents.append(stored.decode(value, IncidentState, topic))
            elif key.startswith(SERIES):
                series[key.removeprefix(SERIES).decode()] = stored.decode(value, Series, topic)
            elif key == HISTORY:
                ledger.history = stored.decode(value, PageHistory, topic)
            elif key == DEPARTURES:
                ledger.departures = stored.decode(value, Departures, topic)
            elif key == MARK:
                mark = stored.decode(value, Mark, topic)
        ledger.clock = mark.clock
        ledger.restore(incidents, series)
        return mark

    def commit(self, ledger: Ledger, mark: Mark, updates: Iterable[Update]) -> None:
        """Write the updates, the ledger's changes and the mark in one transaction.

        `updates` is exhausted before any state is encoded, so a generator may still change the
        state.
        """
        self._producer.begin_transaction()
        for update in updates:
            key, value = update.incident.id.encode(), msgspec.json.encode(update.incident)
            self._send(self._settings.incidents, key, value, update.headers())
        for key, state in _changes(ledger):
            self._send(self._settings.state_topic, key, stored.encode(state) if state else None, {})
        histories = {
            HISTORY: stored.encode(ledger.history),
            DEPARTURES: stored.encode(ledger.departures),
        }
        for key, value in histories.items() - self._stored_histories.items():
            self._send(self._settings.state_topic, key, value, {})
        self._send(self._settings.state_topic, MARK, stored.encode(mark), {})
        self._producer.commit_transaction(_TIMEOUT)
        ledger.changed_incidents, ledger.forgotten, ledger.changed_series = {}, set(), set()
        self._stored_histories = histories

    def _send(self, topic: str, key: bytes, value: bytes | None, headers: dict[str, bytes]) -> None:
        while True:
            try:
                return self._producer.produce(topic, value, key, 0, headers=[*headers.items()])
            except BufferError:
                self._producer.poll(0.1)


def _changes(ledger: Ledger) -> Iterator[tuple[bytes, IncidentState | Series | None]]:
    """The key and the state of each record to write. None deletes what has been forgotten."""
    for identity in ledger.changed_incidents.keys() | ledger.forgotten:
        yield INCIDENT + identity.encode(), ledger.incidents.get(identity)
    for key in ledger.changed_series:
        yield SERIES + key.encode(), ledger.catalog.series.get(key)
