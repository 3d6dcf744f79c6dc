"""Reading the events, a round at a time."""

import logging
import time
from collections.abc import Callable

from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition

from floc_stream.alerting.status import Status
from floc_stream.errors import InputError
from floc_stream.incidents.model import Notice, read_notice
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.consumer import is_news

log = logging.getLogger(__name__)

_MOST_BYTES = 48 << 20  # A round ends early at this much.
_FARTHEST_AHEAD = 86400.0  # Of its own publication. Beyond that an event's time is wrong.
_WARN_SECONDS = 60.0


class Inbox:
    def __init__(
        self,
        cluster: Cluster,
        consumer: Consumer,
        topic: str,
        offsets: dict[int, int],
        as_json: Callable[[bytes], bytes],
        status: Status,
    ) -> None:
        """`offsets` says where to start, and follows the reading."""
        self._cluster, self._consumer, self._topic = cluster, consumer, topic
        self._offsets, self._as_json, self._status = offsets, as_json, status
        self._partitions = 0
        self._round: list[Notice] = []
        self._bytes = 0
        self._warn_at = self._opened_at = 0.0
        self.published_at = 0.0
        """When the round's last event was written to Kafka."""
        self.find_partitions()
        self._backlog = {n: cluster.offsets(topic, n).stop for n in range(self._partitions)}

    @property
    def is_caught_up(self) -> bool:
        """With all that the topic held at the start."""
        return not self._backlog

    @property
    def is_empty(self) -> bool:
        return not self._round

    def find_partitions(self) -> None:
        new = range(self._partitions, self._cluster.existing_topic(self._topic).partitions)
        places = [
            TopicPartition(self._topic, n, self._offsets.get(n, OFFSET_BEGINNING)) for n in new
        ]
        if places:
            self._consumer.incremental_assign(places)
            self._partitions = new.stop

    def read(self, wait: float) -> list[Notice] | None:
        """Read for a moment. Returns the round once its first event has waited for `wait`."""
        was_behind = not self.is_caught_up
        for message in filter(is_news, self._consumer.consume(5000, 0.05)):
            partition, offset = message.partition() or 0, message.offset() or 0
            if not message.error():
                self._take(message)
                self._offsets[partition] = offset + 1
            if message.error() or offset + 1 >= self._backlog.get(partition, 0):
                self._backlog.pop(partition, None)
        has_waited = self._round and time.monotonic() >= self._opened_at + wait
        # A backlog's partitions are read at their own paces, so it is taken in large rounds.
        if self._bytes > _MOST_BYTES or (self.is_caught_up and (was_behind or has_waited)):
            done, self._round, self._bytes = self._round, [], 0
            return done
        return None

    def _take(self, message: Message) -> None:
        try:
            notice = read_notice(self._as_json(message.value() or b""))
        except InputError as error:
            self._status.unreadable += 1
            if time.monotonic() >= self._warn_at:
                self._warn_at = time.monotonic() + _WARN_SECONDS
                log.warning(
                    "skipped partition %s, offset %s: %s",
                    message.partition(),
                    message.offset(),
                    error,
                )
            return
        stamp = message.timestamp()[1] / 1000
        stamp = min(stamp, time.time()) if stamp > 0 else time.time()
        if notice.time > stamp + _FARTHEST_AHEAD:
            notice.onset, notice.time = stamp - (notice.time - notice.onset), stamp
        if not self._round:
            self._opened_at, self.published_at = time.monotonic(), stamp
        self._round.append(notice)
        self._bytes += len(notice.whole)
        self.published_at = max(self.published_at, stamp)
        self._status.events += 1
