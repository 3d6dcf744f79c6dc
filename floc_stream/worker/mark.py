"""What a changelog partition holds: series' states, and one mark that says what they add up to."""

import msgspec

from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.errors import FlocError

MARK_KEY = b"mark"
STATE_PREFIX = b"series/"

Change = tuple[bytes, bytes | None]
"""A changelog key and its value; None deletes the key."""


class Mark(msgspec.Struct, frozen=True, kw_only=True):
    """Written in the same transaction as the output and states that it describes."""

    version: int = FORMAT_VERSION
    input_id: str
    """The id of the input topic that the offsets refer to."""
    published: int
    """The output of every input record below this offset is published."""
    resume: int
    """The stored states include every input record below this offset."""
    series: int
    """How many states the partition has. It shows up a changelog that has lost some."""
    clock: float
    """Seconds for which the partition has had an owner. Expiry counts these."""
    first_start: float
    shape: str
    changelog_start: int = 0
    """The changelog's first offset when it was last known to hold every state."""

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


class _Versioned(msgspec.Struct):
    version: int


def decode_mark(stored: bytes) -> Mark:
    try:
        version = msgspec.json.decode(stored, type=_Versioned).version
        if version > FORMAT_VERSION:
            raise NewerFormatError(version)
        return msgspec.json.decode(stored, type=Mark)
    except msgspec.DecodeError as error:
        raise FlocError(f"the changelog's mark was not written by floc-stream: {error}") from None
