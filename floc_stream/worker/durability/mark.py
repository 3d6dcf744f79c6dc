"""What a changelog partition holds: series' states, its config, and a mark that sums them up."""

import msgspec

from floc_stream.engine.merge import LaneMark, Witness
from floc_stream.engine.rollups.marks import StageMark
from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.errors import FlocError

MARK_KEY = b"mark"
STATE_PREFIX = b"series/"

Change = tuple[bytes, bytes | None]
"""A changelog key and its value; None deletes the key."""


class ShuffleMark(msgspec.Struct, frozen=True, kw_only=True):
    """How far an input has been read into an internal topic."""

    topic: str
    input_id: str
    partitions: int = msgspec.field(name="homes")  # Its stored name.
    """How many partitions the series are dealt to. It stays fixed, so that none moves."""
    lanes: list[LaneMark]
    sender_delay: int = 0
    """Milliseconds for which senders have lately held records back."""
    rollups: StageMark | None = None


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
    shuffle: ShuffleMark | None = None
    witness: Witness | None = None
    silence_clock: tuple[int, float] = (0, 0.0)
    """The time and the pace that silence is judged by, at `published`."""
    announced: str | None = None
    """Names the topic, and the labelling, in which every stored series has been announced."""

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
