"""How a worker tells `alert` which series exist: a compacted topic, keyed by the series' name.

A series that has moved to another partition or app is withdrawn when its old state expires, and
counts again from its next event.
"""

import msgspec

from floc_stream.errors import InputError

PARTITION = 0
"""All records go to this one, so that they stay in order when a series changes its worker."""


class Announcement(msgspec.Struct, gc=False):
    """A record's value. A record with no value says that the series has been forgotten."""

    labels: dict[str, str]
    since: float | None
    """The event time of its first record, in epoch seconds; None if that is no longer known.

    Such a series counts from the start.
    """
    schema_version: int = 1


def series_topic(events_topic: str) -> str:
    return f"{events_topic}-series"


_decode = msgspec.json.Decoder(Announcement).decode


def read_announcement(value: bytes) -> Announcement:
    try:
        return _decode(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not an announcement of a series: {error}") from None
