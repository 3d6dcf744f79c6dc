"""Hands over events and follow-ups in rounds. A round is the records to track and commit together.

Live events wait for `--group-wait`, so that others of the same fault can arrive. In a backlog the
partitions arrive at their own paces, so a round takes from all their buffers up to one event time.
A follow-up is never in an earlier round than the event that it was published with.
"""

import math
import time

from floc_stream.alerting.buffers import Buffer, EventBuffers, FollowUpBuffers, Record
from floc_stream.errors import FlocError
from floc_stream.kafka.places import EventPlace

_POLL_SECONDS = 0.05
_FOLLOW_UP_WAIT = 1.0  # Seconds for which follow-ups gather while no event waits.
_STALL_SECONDS = 15.0  # Seconds for which a partition that gives nothing holds up the others.
_WATERMARK_TIMEOUT = 0.5  # Seconds to wait for a leader to say where its partition ends.


class Inbox:
    """Decides when a round is ready, and what is in it."""

    def __init__(self, events: EventBuffers, follow_ups: FollowUpBuffers) -> None:
        self.events, self.follow_ups = self._topics = events, follow_ups
        self.is_caught_up = False
        """True if the last round took all that it could, and waited for no backlog."""

    @property
    def is_empty(self) -> bool:
        return not any(buffer.waiting for buffer in self._buffers())

    def check(self) -> None:
        """Start to read new partitions, and the follow-ups topic if that has become possible."""
        for topic in self._topics:
            topic.check()

    def close(self) -> None:
        for topic in self._topics:
            topic.close()

    def read(self, wait: float) -> list[Record] | None:
        """Poll once, and return a round if one is ready, or else None.

        A live round is ready once its first event has waited for `wait` seconds. A backlog's is
        ready once every partition that is behind has filled its buffer.
        """
        self.events.poll(0 if self.follow_ups.poll(0) else _POLL_SECONDS)
        now, buffers = time.monotonic(), [b for b in self._buffers() if not self._is_held(b)]
        behind = [
            b
            for b in buffers
            if b.is_behind and (b.is_paused or now < b.active_at + _STALL_SECONDS)
        ]
        if behind:
            # Other partitions get a moment to show that they have a backlog too.
            if _waited(buffers) < 0.5 or not all(buffer.is_paused for buffer in behind):
                return None
            self.is_caught_up = False
            return self._round_until(self._last_whole_batch(behind, wait))
        # A follow-up does not start the wait, which would then cut short that of a later event.
        if with_events := [buffer for buffer in self.events.buffers.values() if buffer.waiting]:
            overdue = _waited(with_events) - wait
        else:
            overdue = _waited(buffers) - min(wait, _FOLLOW_UP_WAIT)
        if self.is_caught_up and overdue < 0:
            self._forget_round_ends()
            return None
        is_any_waiting = any(buffer.waiting for buffer in buffers)
        if is_any_waiting and overdue < _STALL_SECONDS and not self._has_whole_round():
            return None
        self.is_caught_up = True
        return self._round_until(math.inf)

    def _buffers(self) -> list[Buffer]:
        return [buffer for topic in self._topics for buffer in topic.buffers.values()]

    def _is_held(self, buffer: Buffer) -> bool:
        """True while its first follow-up waits for an event. It then holds up no other buffer."""
        if buffer.awaited is None:
            return False
        events = self.events.buffers.get(buffer.awaited.partition)
        return events is not None and not events.has_read(buffer.awaited.offset)

    def _has_whole_round(self) -> bool:
        """True if each partition has been read to where it ended when the round became due.

        A partition whose leader is being replaced may hold the rest of a fault's events.
        """
        for topic in self._topics:
            for number, buffer in topic.buffers.items():
                if buffer.round_end is None:
                    try:
                        buffer.round_end = topic.reader.committed_end(number, _WATERMARK_TIMEOUT)
                    except FlocError:
                        return False
                if buffer.read_to < buffer.round_end and not buffer.is_paused:
                    return False
        return True

    def _forget_round_ends(self) -> None:
        for buffer in self._buffers():
            buffer.round_end = None

    def _last_whole_batch(self, behind: list[Buffer], wait: float) -> float:
        """The event time at which to end a backlog's round.

        That is the time which every partition in `behind` has reached. But the tracker judges
        events within `wait` of each other together, so a last such batch that may not be whole is
        left for the next round, unless it is the only one.
        """
        reached = min(buffer.reached() for buffer in behind)
        waiting = (each for buffer in self.events.buffers.values() for each in buffer.waiting)
        times = sorted(each.order for each in waiting if each.order <= reached)
        first = None
        for event_time in times:
            if first is None or event_time > first + wait:
                first = event_time
        if first is None or first == times[0] or first + wait < reached:
            return reached
        return math.nextafter(first, -math.inf)

    def _round_until(self, until: float) -> list[Record]:
        """Take the records up to this event time out of the buffers."""
        self._forget_round_ends()
        taken: list[Record] = []
        for buffer in self.events.buffers.values():
            taken += [buffer.pop() for _ in range(buffer.count_until(until))]
        for buffer in self.follow_ups.buffers.values():
            buffer.awaited = None
            for _ in range(buffer.count_until(until)):
                place = buffer.waiting[0].event_place
                if place and not self._take_event(place, taken):
                    buffer.awaited = place
                    break
                taken.append(buffer.pop())
        for topic in self._topics:
            topic.pause_full_partitions()
        return taken

    def _take_event(self, place: EventPlace, taken: list[Record]) -> bool:
        """Add a partition's events up to this one to a round. False if it is yet to be read."""
        is_unread = self.events.will_give(place)
        buffer = self.events.buffers.get(place.partition)
        if buffer and (is_unread or buffer.has_read(place.offset)):
            while buffer.waiting and buffer.waiting[0].offset <= place.offset:
                taken.append(buffer.pop())
        return not is_unread


def _waited(buffers: list[Buffer]) -> float:
    """The seconds for which the first of their records has waited; 0 if they have none."""
    now = time.monotonic()
    return now - min((each.waiting[0].arrived_at for each in buffers if each.waiting), default=now)
