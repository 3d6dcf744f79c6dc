"""Reads the events topic in rounds. A round is a list of events to track and commit together.

Live events wait for `--group-wait`, so that others of the same fault can arrive. In a backlog the
partitions arrive at their own paces, so each has a buffer of a fixed size, and a round takes from
all of them up to one event time.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from statistics import median_low
from typing import NamedTuple

from confluent_kafka import Message

from floc_stream.alerting.status import Status
from floc_stream.errors import FlocError, InputError
from floc_stream.incidents.event import Event, read_event
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.reader import TopicReader, is_end

log = logging.getLogger(__name__)

FETCHING = {"queued.max.messages.kbytes": 4096, "fetch.max.bytes": 4 << 20}
_MOST_BYTES = 24 << 20  # In all buffers together.
_BYTES_AN_EVENT = 1000  # The memory that an event is taken to need, beside its JSON.
_POLL_RECORDS = 200  # The most records in one poll.
_LIVE_LAG = 1000  # A partition with fewer offsets than this left to read counts as live.
_STALL_SECONDS = 15.0  # Seconds for which a partition that gives nothing holds up the others.
_WATERMARK_TIMEOUT = 0.5  # Seconds to wait for a leader to say where its partition ends.
# An event's time is wrong if it is more seconds than this ahead of its Kafka timestamp.
_FARTHEST_AHEAD = 86400.0
_WARN_SECONDS = 60.0


class _Waiting(NamedTuple):
    """An event in a buffer. `arrived_at` is a reading of time.monotonic."""

    event: Event
    offset: int
    arrived_at: float

    @property
    def order(self) -> float:
        """The time by which it is put in a round: its own, unless that is after its publication."""
        return min(self.event.time, self.event.published)

    @property
    def size(self) -> int:
        return len(self.event.whole) + _BYTES_AN_EVENT


@dataclass
class _Buffer:
    """The events that have been read from one partition, and are in no round yet."""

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
    active_at: float = field(default_factory=time.monotonic)
    waiting: deque[_Waiting] = field(default_factory=deque)
    size: int = 0

    def reached(self) -> float:
        """The event time up to which it has been read. A median, since a clock may be wrong."""
        return median_low(each.order for each in islice(reversed(self.waiting), 9))


class Inbox:
    """Buffers each partition of the events topic, and decides when a round is ready."""

    def __init__(
        self,
        cluster: Cluster,
        reader: TopicReader,
        offsets: dict[int, int],
        as_json: Callable[[bytes], bytes],
        status: Status,
    ) -> None:
        """`offsets` says where to start in each partition. `as_json` decodes a record's value."""
        self._cluster, self._reader, self._topic = cluster, reader, reader.topic
        self._starts, self._as_json, self._status = offsets, as_json, status
        self._buffers: dict[int, _Buffer] = {}
        self._warn_at = 0.0
        self.is_caught_up = False
        """True if the last round took every buffered event, and waited for no backlog."""
        self.find_partitions()

    @property
    def is_empty(self) -> bool:
        return not any(buffer.waiting for buffer in self._buffers.values())

    def offsets(self) -> dict[int, int]:
        """The offsets to commit: that of each partition's first event that has been in no round."""
        return {
            number: buffer.waiting[0].offset if buffer.waiting else buffer.next_offset
            for number, buffer in self._buffers.items()
        }

    def find_partitions(self) -> None:
        """Start to read any partitions that are not being read yet."""
        for number in range(
            len(self._buffers), self._cluster.existing_topic(self._topic).partitions
        ):
            available, start = self._cluster.offsets(self._topic, number), self._starts.get(number)
            if start is not None and not available.start <= start <= available.stop:
                log.warning("partition %d no longer has offset %d: events were lost", number, start)
                start = None
            start = available.start if start is None else start
            self._buffers[number] = _Buffer(available.stop, start)
            self._reader.start(number, start)

    def read(self, wait: float) -> list[Event] | None:
        """Poll once, and return a round if one is ready, or else None.

        A live round is ready once its first event has waited for `wait` seconds. A backlog's is
        ready once every partition that is behind has filled its buffer.
        """
        for message in self._reader.poll(_POLL_RECORDS, 0.05):
            self._take(message)
        self._pause_full_partitions()
        now, buffers = time.monotonic(), self._buffers.values()
        behind = [
            b
            for b in buffers
            if b.is_behind and (b.is_paused or now < b.active_at + _STALL_SECONDS)
        ]
        waited = now - min((b.waiting[0].arrived_at for b in buffers if b.waiting), default=now)
        if behind:
            # Other partitions get a moment to show that they have a backlog too.
            if waited < 0.5 or not all(buffer.is_paused for buffer in behind):
                return None
            self.is_caught_up = False
            return self._round_until(self._last_whole_batch(behind, wait))
        if self.is_caught_up and waited < wait:
            return None
        if not self.is_empty and waited < wait + _STALL_SECONDS and not self._has_whole_round():
            return None
        self.is_caught_up = True
        return self._round_until(math.inf)

    def _has_whole_round(self) -> bool:
        """True if each partition has been read to where it ended when the round became due.

        A partition whose leader is being replaced may hold the rest of a fault's events.
        """
        for number, buffer in self._buffers.items():
            if buffer.round_end is None:
                try:
                    buffer.round_end = self._reader.committed_end(number, _WATERMARK_TIMEOUT)
                except FlocError:
                    return False
            if buffer.read_to < buffer.round_end and not buffer.is_paused:
                return False
        return True

    def _last_whole_batch(self, behind: list[_Buffer], wait: float) -> float:
        """The event time at which to end a backlog's round.

        The tracker judges events within `wait` of each other together, so this is the end of the
        last such batch that every partition in `behind` has been read past, if there is one.
        """
        reached = min(buffer.reached() for buffer in behind)
        times = sorted(each.order for buffer in self._buffers.values() for each in buffer.waiting)
        first, whole_until = times[0], None
        for event_time in times:
            if event_time > reached:
                break
            if event_time > first + wait:
                first, whole_until = event_time, first + wait
        return reached if whole_until is None else whole_until

    def _round_until(self, until: float) -> list[Event]:
        """Take the events up to this event time out of the buffers."""
        events = []
        for buffer in self._buffers.values():
            buffer.round_end = None
            # Offsets commit in order, so a round takes from the front of a buffer. It takes as many
            # events as are due, so that one with a wrong time cannot hold up the rest.
            for _ in range(sum(each.order <= until for each in buffer.waiting)):
                taken = buffer.waiting.popleft()
                buffer.size -= taken.size
                events.append(taken.event)
        self._pause_full_partitions()
        return events

    def _pause_full_partitions(self) -> None:
        """Pause each partition whose buffer is full, and resume those that have room again."""
        for number, buffer in self._buffers.items():
            is_full = buffer.size > _MOST_BYTES / len(self._buffers)
            if is_full != buffer.is_paused:
                self._reader.set_paused(number, is_full)
                buffer.is_paused, buffer.active_at = is_full, time.monotonic()
            buffer.is_behind |= is_full

    def _take(self, message: Message) -> None:
        number, offset = message.partition() or 0, message.offset() or 0
        buffer = self._buffers[number]
        buffer.active_at = time.monotonic()
        if is_end(message):
            buffer.is_behind, buffer.read_to = False, offset
            return
        if offset < buffer.next_offset:  # Fetched again after a pause.
            return
        end = self._reader.fetched_end(number)
        buffer.next_offset = buffer.read_to = offset + 1
        buffer.is_behind = buffer.next_offset < max(buffer.first_end, end - _LIVE_LAG)
        if event := self._event_in(message):
            buffer.waiting.append(_Waiting(event, offset, buffer.active_at))
            buffer.size += buffer.waiting[-1].size
            self._status.events += 1

    def _event_in(self, message: Message) -> Event | None:
        """Parse a record. One that is no event is counted and logged, and gives None."""
        stamp = message.timestamp()[1] / 1000
        stamp = min(stamp, time.time()) if stamp > 0 else time.time()
        try:
            event = read_event(self._as_json(message.value() or b""), stamp)
        except InputError as error:
            self._status.unreadable += 1
            if time.monotonic() >= self._warn_at:
                self._warn_at = time.monotonic() + _WARN_SECONDS
                where = message.partition(), message.offset()
                log.warning("skipped partition %s, offset %s: %s", *where, error)
            return None
        if event.time > stamp + _FARTHEST_AHEAD:
            event.onset, event.time = stamp - (event.time - event.onset), stamp
        return event
