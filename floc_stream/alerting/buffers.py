"""What `alert` has read of the events topic and of the follow-ups topic, and not yet tracked.

Each partition has a buffer of a fixed size, so that a backlog takes constant memory. inbox.py
decides when records leave the buffers.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from statistics import median_low
from typing import NamedTuple

from confluent_kafka import Message

from floc_stream.alerting.status import Status
from floc_stream.errors import FlocError, InputError
from floc_stream.incidents.event import Event, TimedFollowUp, read_event, read_follow_up
from floc_stream.kafka.cluster import Cluster, NotAuthorizedError, Topic, is_same_topic
from floc_stream.kafka.places import EventPlace
from floc_stream.kafka.reader import TopicReader, is_end

log = logging.getLogger(__name__)

FETCHING = {"queued.max.messages.kbytes": 4096, "fetch.max.bytes": 4 << 20}
_MOST_BYTES = 24 << 20  # In all of a topic's buffers together.
_BYTES_A_RECORD = 1000  # The memory that a record is taken to need, beside its JSON or its chart.
_BYTES_A_POINT = 300  # Of a follow-up's chart.
_POLL_RECORDS = 200  # The most records in one poll.
_LIVE_LAG = 1000  # A partition with fewer offsets than this left to read counts as live.
# A record's time is wrong if it is more seconds than this ahead of its Kafka timestamp.
_FARTHEST_AHEAD = 86400.0
_WARN_SECONDS = 60.0

Record = Event | TimedFollowUp


class Waiting(NamedTuple):
    """A record in a buffer. `arrived_at` is a reading of time.monotonic."""

    record: Record
    offset: int
    arrived_at: float
    size: int
    event_place: EventPlace | None = None
    """For a follow-up that was published together with an event: where that event is."""

    @property
    def order(self) -> float:
        """The time by which it is put in a round: its own, unless that is after its publication."""
        return min(self.record.time, self.record.published)


@dataclass
class Buffer:
    """The records that have been read from one partition, and are in no round yet."""

    first_end: int
    """The partition's end when reading began."""
    next_offset: int
    read_to: int = 0
    """As `next_offset`, but past transaction markers too."""
    round_end: int | None = None
    """The partition's end when the waiting round became due; None until its leader has said."""
    is_behind: bool = True
    """True while the partition has a backlog."""
    is_paused: bool = False
    awaited: EventPlace | None = None
    """The event for which a round last had to leave the first follow-up here."""
    active_at: float = field(default_factory=time.monotonic)
    waiting: deque[Waiting] = field(default_factory=deque)
    size: int = 0

    def reached(self) -> float:
        """The event time up to which it has been read. A median, since a clock may be wrong."""
        return median_low(each.order for each in islice(reversed(self.waiting), 9))

    def has_read(self, offset: int) -> bool:
        return offset < max(self.next_offset, self.read_to)

    def count_until(self, until: float) -> int:
        """How many records a round up to this event time takes.

        Offsets commit in order, so a round takes from the front. It takes as many records as are
        due, so that one with a wrong time cannot hold up the rest.
        """
        return sum(each.order <= until for each in self.waiting)

    def pop(self) -> Record:
        taken = self.waiting.popleft()
        self.size -= taken.size
        return taken.record


class TopicBuffers:
    """Reads every partition of one topic, from the offsets that were committed for it."""

    def __init__(
        self, cluster: Cluster, topic: str, topic_id: str, offsets: dict[int, int], status: Status
    ) -> None:
        """`topic_id` is that of the topic which `offsets` refer to."""
        self.topic, self.topic_id = topic, topic_id
        self.buffers: dict[int, Buffer] = {}
        self._cluster, self._starts, self._status = cluster, offsets, status
        self._reader: TopicReader | None = None
        self._resources = ExitStack()
        self._warn_at = 0.0

    def close(self) -> None:
        """Stop reading. What was buffered is read again after the next `check`."""
        self._starts, self.buffers, self._reader = self.offsets(), {}, None
        self._resources.close()

    def offsets(self) -> dict[int, int]:
        """The offsets to commit: each partition's first record that has been in no round."""
        return self._starts | {
            number: buffer.waiting[0].offset if buffer.waiting else buffer.next_offset
            for number, buffer in self.buffers.items()
        }

    def check(self) -> None:
        """Start to read any partitions that are not being read yet."""
        self._read(self._cluster.existing_topic(self.topic))

    def poll(self, seconds: float) -> int:
        """Buffer the records that arrive within this time, and return how many did."""
        messages = self._reader.poll(_POLL_RECORDS, seconds) if self._reader else []
        for message in messages:
            self._take(message)
        self.pause_full_partitions()
        return len(messages)

    def pause_full_partitions(self) -> None:
        """Pause each partition whose buffer is full, and resume those that have room again."""
        for number, buffer in self.buffers.items():
            is_full = buffer.size > _MOST_BYTES / len(self.buffers)
            if is_full != buffer.is_paused:
                self.reader.set_paused(number, is_full)
                buffer.is_paused, buffer.active_at = is_full, time.monotonic()
            buffer.is_behind |= is_full

    @property
    def reader(self) -> TopicReader:
        if self._reader is None:
            reader = TopicReader(self._cluster, self.topic, FETCHING)
            self._reader = self._resources.enter_context(reader)
        return self._reader

    def _read(self, topic: Topic) -> None:
        if is_same_topic(self.topic_id, topic.id) is False:
            log.warning("topic %s was recreated, and is read from its start", self.topic)
            self.close()
            self._starts = {}
        self.topic_id = topic.id
        for number in range(len(self.buffers), topic.partitions):
            available, start = self._cluster.offsets(self.topic, number), self._starts.get(number)
            if start is not None and not available.start <= start <= available.stop:
                problem = "%s partition %d no longer has offset %d: records were lost"
                log.warning(problem, self.topic, number, start)
                start = None
            start = available.start if start is None else start
            self.buffers[number] = Buffer(available.stop, start)
            self.reader.start(number, start)

    def _take(self, message: Message) -> None:
        number, offset = message.partition() or 0, message.offset() or 0
        buffer = self.buffers[number]
        buffer.active_at = now = time.monotonic()
        if is_end(message):
            buffer.is_behind, buffer.read_to = False, offset
            return
        if offset < buffer.next_offset:  # Fetched again after a pause.
            return
        end = self.reader.fetched_end(number)
        stamp = message.timestamp()[1] / 1000
        stamp = min(stamp, time.time()) if stamp > 0 else time.time()
        try:
            record, size, event_place = self._parse(message, stamp)
        except InputError as error:
            self._status.unreadable += 1
            if now >= self._warn_at:
                self._warn_at = now + _WARN_SECONDS
                where = self.topic, number, offset
                log.warning("skipped %s partition %d, offset %d: %s", *where, error)
        else:
            buffer.waiting.append(Waiting(record, offset, now, size, event_place))
            buffer.size += size
        buffer.next_offset = buffer.read_to = offset + 1
        buffer.is_behind = buffer.next_offset < max(buffer.first_end, end - _LIVE_LAG)

    def _parse(self, message: Message, stamp: float) -> tuple[Record, int, EventPlace | None]:
        """The record, its size in memory and its event's place. `stamp` is its publication."""
        raise NotImplementedError


class EventBuffers(TopicBuffers):
    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        topic_id: str,
        offsets: dict[int, int],
        status: Status,
        as_json: Callable[[bytes], bytes],
    ) -> None:
        """`as_json` decodes a record's value."""
        super().__init__(cluster, topic, topic_id, offsets, status)
        self._as_json = as_json

    def will_give(self, place: EventPlace) -> bool:
        """True if a record at this place is yet to be read.

        A follow-up may name a place that does not exist, as after the events topic was recreated.
        """
        if place.partition not in self.buffers:
            self.check()
        buffer = self.buffers.get(place.partition)
        if buffer is None or buffer.has_read(place.offset):
            return False
        return (
            place.offset < buffer.first_end
            or place.offset < self._cluster.offsets(self.topic, place.partition).stop
        )

    def _parse(self, message: Message, stamp: float) -> tuple[Record, int, None]:
        event = read_event(self._as_json(message.value() or b""), stamp)
        if event.time > stamp + _FARTHEST_AHEAD:
            event.onset, event.time = stamp - (event.time - event.onset), stamp
        self._status.events += 1
        return event, len(event.whole) + _BYTES_A_RECORD, None


class FollowUpBuffers(TopicBuffers):
    """If the topic is missing or may not be read, `alert` goes on with the events alone."""

    _has_warned = False

    def check(self) -> None:
        # Any other failure is Kafka's, and would stop the events too.
        try:
            if topic := self._cluster.topic(self.topic):
                self._read(topic)
            else:
                self._go_on_without(f"topic {self.topic} does not exist")
        except NotAuthorizedError as error:
            self._go_on_without(str(error))

    def poll(self, seconds: float) -> int:
        try:
            count = super().poll(seconds)
        except FlocError as error:
            self._go_on_without(str(error))
            return 0
        if count and self._has_warned:
            self._has_warned = False
            log.info("reading %s, to follow each change", self.topic)
        return count

    def _go_on_without(self, cause: str) -> None:
        self.close()
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s. Until it can be read, incidents do not learn that a change has grown or is "
                "the new normal. It needs upgraded workers that may write %s, and alert's right "
                "to Read it",
                cause,
                self.topic,
            )

    def _parse(self, message: Message, stamp: float) -> tuple[Record, int, EventPlace | None]:
        timed = read_follow_up(message.value() or b"", stamp)
        if timed.time > stamp + _FARTHEST_AHEAD:
            timed.time = stamp
        self._status.follow_ups += 1
        size = len(timed.key) + len(timed.id) + _BYTES_A_POINT * len(timed.follow_up.chart)
        return timed, size + _BYTES_A_RECORD, EventPlace.in_headers_of(message)
