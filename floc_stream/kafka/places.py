"""The header by which a follow-up names the place of its event in the events topic.

Both commit together, but a reader may see the follow-up first: another worker's open transaction
can hold back the event's partition. With this header, `alert` knows what to wait for.
"""

import re
from typing import NamedTuple, Self

from confluent_kafka import Message

from floc_stream.kafka.sample import headers_in

_NAME = "event"
_VALUE = re.compile(rb"(\d{1,9}):(\d{1,18})")


class EventPlace(NamedTuple):
    partition: int
    offset: int

    @property
    def header(self) -> tuple[str, bytes]:
        return _NAME, b"%d:%d" % self

    @classmethod
    def in_headers_of(cls, message: Message) -> Self | None:
        """None if the record has no such header, or a malformed one."""
        found = _VALUE.fullmatch(dict(headers_in(message)).get(_NAME) or b"")
        return cls(int(found[1]), int(found[2])) if found else None
