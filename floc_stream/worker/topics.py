"""The worker's topics: created if missing, checked if present, and watched while it runs."""

import logging

from faust.types import TP

from floc_stream.engine.follow_ups import follow_ups_topic
from floc_stream.engine.marks import LastRecord
from floc_stream.errors import FlocError
from floc_stream.incidents.announcements import series_topic
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, Topic, is_same_topic
from floc_stream.kafka.sample import timestamp_at
from floc_stream.worker.settings import Job

log = logging.getLogger(__name__)

MAX_BATCH_BYTES = 1_000_000
MAX_UNSAVED_SECONDS = 3600.0

# Small segments let compaction keep up, so that recovery reads little more than the live states.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(128 << 20)}
_UNCOMPACTED = {"cleanup.policy": "delete"}


class TopicChangedError(FlocError):
    """A topic is no longer the one that the worker started with."""


class Topics:
    """Creates and checks the topics, and remembers their ids and sizes.

    Creating it and calling `check` block on the cluster.
    """

    def __init__(self, cluster: Cluster, job: Job) -> None:
        self.cluster = cluster
        self._settings = settings = job.worker
        self._watched = job.watched
        self._known = {name: cluster.await_topic(name) for name in settings.inputs}
        self._replicas = settings.replication_factor or max(
            topic.replicas for topic in self._known.values()
        )
        in_sync = max(_in_sync(cluster.topic_config(name)) for name in settings.inputs)
        self._in_sync = min(in_sync, self._replicas)
        self.max_batch_bytes = MAX_BATCH_BYTES
        """The largest batch, in bytes, that every topic we write to accepts."""
        for name, source in job.watched.items():
            if name != source:
                # Rollups get one partition. They are few, and a silent one is then noticed because
                # the others beside it go on.
                self._ensure_internal(
                    name, 1 if job.holds_rollups(name) else self.partitions_of(source)
                )
        self.max_unsaved_seconds = {name: self._replay_window(name) for name in job.watched}
        """How long each input can be trusted to still hold a record that a replay would need."""

        widest = max(topic.partitions for topic in self._known.values())
        # These two come before the output topic, for which `alert` may be waiting.
        self.series: str | None = series_topic(settings.output)
        """Where series are announced; None if that topic cannot be used."""
        try:
            self._ensure_optional(self.series, 1, _COMPACTED)
        except FlocError as error:
            self.stop_announcing(str(error))
        self.follow_ups: str | None = follow_ups_topic(settings.output)
        """Where follow-ups are published; None if that topic cannot be used."""
        try:  # Compaction would keep the verdict of only one change of each series.
            self._ensure_optional(self.follow_ups, widest, _UNCOMPACTED)
        except FlocError as error:
            self.stop_following_up(str(error))

        if "compact" in self._ensure(settings.output, widest)["cleanup.policy"]:
            log.warning("%s is compacted: it keeps only a series' last event", settings.output)
        self._ensure(settings.dead_letter_topic, 1)
        for name in job.watched:
            self._ensure_changelog(name)

    def id_of(self, name: str) -> str:
        return self._known[name].id

    def partitions_of(self, name: str) -> int:
        return self._known[name].partitions

    def check(self) -> None:
        """Refuse to go on with a topic that is no longer the one we started with."""
        for name, known in list(self._known.items()):
            current = self.cluster.topic(name)
            if current is None or is_same_topic(current.id, known.id) is False:
                raise TopicChangedError(f"topic {name} was deleted while the worker was using it")
            if current.partitions >= known.partitions:  # Else the broker that answered is behind.
                self._known[name] = current
        for name in self._watched:
            self._match_partitions(name)

    def stop_announcing(self, cause: str) -> None:
        """Go on without the series topic, which detection does not need and ACLs may forbid."""
        self.series = None
        log.warning(
            "%s. Series are not announced, so alert counts only those that have had an event. "
            "To mend that, allow Write, DescribeConfigs and Create on a compacted topic %s, and "
            "restart the worker",
            cause,
            series_topic(self._settings.output),
        )

    def stop_following_up(self, cause: str) -> None:
        """Go on without the follow-ups topic, which ACLs may forbid too."""
        self.follow_ups = None
        log.warning(
            "%s. Follow-ups are not published, so alert does not learn that a change has grown or "
            "is the new normal. To mend that, allow Write, DescribeConfigs and Create on a topic "
            "%s that is not compacted, and restart the worker",
            cause,
            follow_ups_topic(self._settings.output),
        )

    def _ensure_optional(self, name: str, partitions: int, config: dict[str, str]) -> None:
        """Create a topic that is named after the output, unless that name is taken."""
        if name in (*self._settings.inputs, self._settings.dead_letter_topic):
            raise FlocError(f"topic {name} has another use")
        if self.cluster.topic(name):  # It may be someone else's.
            policy = self.cluster.topic_config(name)["cleanup.policy"]
            if policy != config["cleanup.policy"]:
                raise FlocError(f"topic {name} has cleanup.policy={policy}")
        self._ensure(name, partitions, config)

    def _replay_window(self, name: str) -> float:
        """The seconds for which a state may stay unsaved, at most MAX_UNSAVED_SECONDS.

        It is a quarter of the time before retention or compaction may remove a record.
        """
        config = self.cluster.topic_config(name)
        if "compact" in config["cleanup.policy"]:
            return min(int(config.get("min.compaction.lag.ms", 0)) / 4000, MAX_UNSAVED_SECONDS)
        retention = int(config.get("retention.ms", -1)) / 1000
        return min(retention / 4, MAX_UNSAVED_SECONDS) if retention > 0 else MAX_UNSAVED_SECONDS

    def _ensure(
        self, name: str, partitions: int, config: dict[str, str] | None = None
    ) -> dict[str, str]:
        """Create a topic if it is missing, and return the configuration that it really has."""
        # Beside an input with one replica, the broker's default can only be as good or better.
        is_given = self._replicas > 1 or self._settings.replication_factor
        if self._in_sync > 1:
            config = {**(config or {}), "min.insync.replicas": str(self._in_sync)}
        self._known[name] = topic = self.cluster.ensure_topic(
            name, partitions, self._replicas if is_given else BROKER_DEFAULT, config
        )
        actual = self.cluster.topic_config(name)
        self._warn_if_weaker(topic, _in_sync(actual))
        self.max_batch_bytes = min(
            self.max_batch_bytes, int(actual.get("max.message.bytes", MAX_BATCH_BYTES))
        )
        return actual

    def _ensure_internal(self, name: str, partitions: int) -> None:
        config = self._ensure(name, partitions, _UNCOMPACTED)
        if "compact" in config["cleanup.policy"]:
            raise FlocError(
                f"internal topic {name} is compacted, which would lose observations: set "
                "cleanup.policy=delete on it"
            )

    def _ensure_changelog(self, source: str) -> None:
        name = self._settings.changelog(source)
        policy = self._ensure(name, self.partitions_of(source), _COMPACTED)["cleanup.policy"]
        if policy != "compact":
            raise FlocError(
                f"changelog topic {name} has cleanup.policy={policy}, which would delete live "
                "state: set cleanup.policy=compact on it. The broker must offer compaction"
            )
        self._match_partitions(source)

    def _warn_if_weaker(self, topic: Topic, in_sync: int) -> None:
        if topic.replicas < self._replicas or in_sync < self._in_sync:
            log.warning(
                "%s has %d replicas and min.insync.replicas=%d, where %s %d and %d: losing a "
                "broker may stop the worker or lose what it wrote. Raise them",
                topic.name,
                topic.replicas,
                in_sync,
                "it should have" if self._settings.replication_factor else "the input has",
                self._replicas,
                self._in_sync,
            )

    def _match_partitions(self, source: str) -> None:
        """Grow the changelog to as many partitions as its source has."""
        name, needed = self._settings.changelog(source), self.partitions_of(source)
        if self.partitions_of(name) < needed:
            log.warning(
                "%s now has %d partitions, up from %d: series that move to another partition "
                "warm up again",
                source,
                needed,
                self.partitions_of(name),
            )
            self._known[name] = self.cluster.grow_topic(name, needed)


def was_recreated(topics: Topics, tp: TP, stored_id: str, witness: LastRecord | None) -> bool:
    """Whether the topic was deleted and created again since `stored_id` was stored.

    If the broker has no topic ids, `witness` decides: the last record that was read must still be
    at its offset with the same timestamp, unless Kafka has removed it since.
    """
    is_same = is_same_topic(stored_id, topics.id_of(tp.topic))
    if is_same is not None or witness is None:
        return is_same is False
    offset, timestamp = witness
    if tp.partition >= topics.partitions_of(tp.topic):
        return True
    if topics.cluster.offsets(*tp).stop <= offset:
        return True
    return timestamp_at(topics.cluster, *tp, offset) not in (None, timestamp)


def _in_sync(config: dict[str, str]) -> int:
    return int(config.get("min.insync.replicas") or 1)
