"""The records of a changelog partition: their keys, its config, and the mark of its offsets.

Only some states are saved at each checkpoint, so the mark has two input offsets. A new owner reads
from `resume` to bring the states up to date, and publishes nothing until `published`. That stretch
is called the replay.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.settings import NO_CONTEXT, Context, Peering
from floc_stream.engine.marks import LaneMark, LastRecord, RollupsMark
from floc_stream.engine.planned.settings import PlannedWindow
from floc_stream.engine.rules import Rule
from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.errors import FlocError, InputError

MARK_KEY = b"mark"
CONFIG_KEY = b"config"
STATE_PREFIX = b"series/"
# A config that uses nothing newer keeps the first version, which earlier releases can read.
_PLAIN_CONFIG_VERSION, _CONFIG_VERSION = 1, 2
_NEWER_SETTINGS = ("warn_before", "wraps_at")
# The first version stored false for "recognise counters", so a given false is stored as this.
_NO_COUNTER = "never"

KeyValue = tuple[bytes, bytes | None]
"""A record for a compacted topic, such as the changelog. A value of None deletes the key."""


class GathererMark(msgspec.Struct, frozen=True, kw_only=True):
    """How far a gatherer has read an input into an internal topic, for --repartition or rollups."""

    topic: str
    input_id: str
    partitions: int = msgspec.field(name="homes")  # "homes" is the field's name in JSON.
    """How many partitions the series are hashed to. It stays fixed, so that no series moves."""
    lanes: list[LaneMark]
    """The progress in each partition of the input."""
    sender_delay: int = 0
    """For --repartition: how many milliseconds producers have lately held records back."""
    rollups: RollupsMark | None = None
    context_fields: tuple[str, ...] = ()
    """Those that were decoded, which decides what observations a lane's `sent` refers to."""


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
    """How many states the partition has. Finding fewer reveals a changelog that has lost some."""
    clock: float
    """The total seconds for which the partition has had an owner. Expiry uses this clock."""
    first_start: float
    """When the partition first had an owner, in epoch seconds, for --publish-from now."""
    shape: str
    """Describes the detector settings that the states depend on, to warn when they change."""
    changelog_start: int = 0
    """The changelog's first offset when it was last known to hold every state."""
    shuffle: GathererMark | None = None
    """Set in partition 0 of an internal topic, whether it is for --repartition or for rollups."""
    witness: LastRecord | None = None
    """The last record's offset and Kafka timestamp, which reveal a recreated topic without ids."""
    silence_clock: tuple[int, float] = (0, 0.0)
    """The shared clock of silence at `published`: event time, and a typical series' interval."""
    announced: str | None = None
    """Identifies the topic and label settings under which every stored series was announced."""
    routing: str = ""
    """Under a context: what the series were sent to this partition by (`routing_of`)."""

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


class PrimedExtent(msgspec.Struct, frozen=True):
    """Which primed states are in force: those below the offset `end` of the topic with this id."""

    topic_id: str = ""
    end: int = 0


class _StoredConfig(msgspec.Struct, omit_defaults=True):
    version: int
    detector: DetectorSettings
    rules: tuple[Rule, ...]
    windows: tuple[PlannedWindow, ...]
    primed: PrimedExtent
    context: Context = NO_CONTEXT
    peering: Peering | None = None


@dataclass(frozen=True)
class PartitionConfig:
    """The settings that a partition runs under.

    A replay after a crash must use the settings that its records were first processed with,
    whatever the config file says by then. Otherwise the rebuilt states would differ from those
    that produced the published events.
    """

    pipeline: PipelineConfig
    primed: PrimedExtent

    @cached_property
    def encoded(self) -> bytes:
        """The config as compressed JSON. Configs are compared by these bytes."""
        own = self.pipeline
        stored = _StoredConfig(
            _PLAIN_CONFIG_VERSION, own.detector, own.rules, own.windows, self.primed
        )
        if own.contexts:
            stored.version, stored.context, stored.peering = (
                _CONFIG_VERSION,
                own.context,
                own.peering,
            )
        if any(each.is_gauge or each.warn_before is not None for each in own.detectors):
            stored.version = _CONFIG_VERSION
        fields = msgspec.to_builtins(stored, enc_hook=_fields_of)
        for rule in () if own.contexts else fields["rules"]:
            rule.pop("context", None)  # A rule that was decoded from version 1 has none.
        return zlib.compress(msgspec.json.encode(fields))


def _fields_of(settings: DetectorSettings) -> dict[str, Any]:
    unused = {name for name in _NEWER_SETTINGS if getattr(settings, name) is None}
    counter = _NO_COUNTER if settings.counter is False else bool(settings.counter)
    return settings.model_dump(exclude=unused) | {"counter": counter}


def _settings_of(_: type, fields: dict[str, Any]) -> DetectorSettings:
    counter = False if fields.get("counter") == _NO_COUNTER else fields.get("counter") or None
    return DetectorSettings.parse(fields | {"counter": counter})


def decode_config(encoded: bytes) -> PartitionConfig:
    try:
        text = zlib.decompress(encoded)
        if msgspec.json.decode(text, type=_Versioned).version > _CONFIG_VERSION:
            raise NewerFormatError(None)
        stored = msgspec.json.decode(text, type=_StoredConfig, dec_hook=_settings_of)
    except (zlib.error, msgspec.DecodeError, InputError) as error:
        raise FlocError(f"the changelog's config was not written by floc-stream: {error}") from None
    pipeline = PipelineConfig(
        stored.detector,
        stored.rules,
        stored.windows,
        context=stored.context,
        peering=stored.peering,
    )
    return PartitionConfig(pipeline, stored.primed)
