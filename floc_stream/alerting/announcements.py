"""Reads the workers' announcements of their series, so that the size of each group is known.

If the topic cannot be read, `alert` goes on, and counts only the series that have had an event.
"""

import logging
from contextlib import suppress

from confluent_kafka import Message

from floc_stream.errors import FlocError, InputError
from floc_stream.incidents.announcements import PARTITION, read_announcement
from floc_stream.incidents.catalog import MOST_SERIES
from floc_stream.incidents.tracker import Tracker
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.reader import TopicReader

log = logging.getLogger(__name__)

_TIMEOUT = 5.0  # Seconds without an answer, after which events go on without the announcements.


class AnnouncementReader:
    """Feeds the announcements to the tracker.

    Each copy that becomes active reads the topic from its start, so nothing of it is stored.
    """

    def __init__(self, cluster: Cluster, reader: TopicReader, tracker: Tracker) -> None:
        self._cluster, self._reader, self._tracker = cluster, reader, tracker
        self._topic = reader.topic
        self._topic_id: str | None = None
        self._next_offset = 0
        self._is_readable = False
        self._has_warned = self._has_warned_of_limit = False

    def check(self) -> None:
        """Start to read the topic if that has become possible, or if it was created again."""
        try:
            topic = self._cluster.existing_topic(self._topic)
        except FlocError as error:
            self._pause(str(error))
            return
        if topic.id != self._topic_id:
            self._topic_id, self._next_offset, self._is_readable = topic.id, 0, False
        was_readable, self._is_readable = self._is_readable, True
        self.catch_up()
        if self._is_readable and not was_readable:
            log.info("reading %s, to count each group's series", self._topic)

    def catch_up(self) -> None:
        """Read all that is committed, which covers the series of every event read so far."""
        if not self._is_readable:
            return
        try:
            end = self._reader.committed_end(PARTITION, _TIMEOUT)
            for message in self._reader.read({PARTITION: range(self._next_offset, end)}, _TIMEOUT):
                self._take(message)
                self._next_offset = (message.offset() or 0) + 1
            self._next_offset = max(self._next_offset, end)  # Past any transaction's marker.
        except FlocError as error:
            self._pause(str(error))
        if self._tracker.ledger.catalog.is_full and not self._has_warned_of_limit:
            self._has_warned_of_limit = True
            log.warning(
                "only %d series are counted, so groups may look smaller than they are, and score "
                "higher. Give parts of the fleet their own output topic and their own alert",
                MOST_SERIES,
            )

    def _take(self, message: Message) -> None:
        name, value = (message.key() or b"").decode(errors="replace"), message.value()
        if value is None:
            self._tracker.withdraw(name)
        else:
            with suppress(InputError):
                self._tracker.announce(name, read_announcement(value))

    def _pause(self, cause: str) -> None:
        """Stop reading until `check` finds the topic readable again, and warn the first time."""
        self._reader.finish(PARTITION)
        self._is_readable = False
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s. Until it can be read, a new series is counted only once it has had an event, "
                "so groups look smaller and score higher. It needs upgraded workers that may "
                "write %s, and Read on it for alert",
                cause,
                self._topic,
            )
