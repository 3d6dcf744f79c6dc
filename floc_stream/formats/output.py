"""What this package publishes, as bytes, and how it is read back. schemas/ describes each."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache

import msgspec

from floc_stream.engine.context.words import LEAST_WORD, value_of, word_of
from floc_stream.engine.events import ChangeEvent, Source, rfc3339
from floc_stream.formats.records import Headers
from floc_stream.formats.registry import needs_extra
from floc_stream.formats.registry.settings import RegistryConnection, RegistrySettings
from floc_stream.kinds import CHANGES, KIND_NAMES
from floc_stream.text import printable

DEAD_LETTER_VERSION = 1

# msgspec writes bytes as base64, and NaN and the infinities as null.
_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class _Header:
    name: str
    value: bytes | None


@dataclass(frozen=True)
class _DeadLetter:
    schema_version: int
    source: Source
    reason: str
    timestamp_ms: int | None
    key: bytes | None
    value: bytes | None
    headers: list[_Header]
    truncated: bool


def encode_event(event: ChangeEvent) -> bytes:
    return _encode(event)


def encode_observation(time: int, value: float) -> bytes:
    """The time is written as text, because a small epoch time would be read in another unit."""
    # Of a long word only a digest is known, which the number carries and no text can.
    is_word = value >= LEAST_WORD and value_of(word_of(value)) == value
    return _encode({"timestamp": rfc3339(time), "value": word_of(value) if is_word else value})


def encode_dead_letter(
    source: Source,
    reason: str,
    key: bytes | None,
    value: bytes | None,
    headers: Headers,
    timestamp_ms: int,
    max_bytes: int,
) -> bytes:
    """Describe a rejected record in at most `max_bytes`, which must be 1024 or more."""
    letter = _DeadLetter(
        schema_version=DEAD_LETTER_VERSION,
        source=source,
        reason=printable(reason),
        timestamp_ms=int(timestamp_ms) if timestamp_ms >= 0 else None,
        key=key,
        value=value,
        headers=[_Header(printable(name), content) for name, content in headers],
        truncated=False,
    )
    whole = _encode(letter)
    return whole if len(whole) <= max_bytes else _encode(_cut(letter, max_bytes))


def _cut(letter: _DeadLetter, max_bytes: int) -> _DeadLetter:
    """Truncates a dead letter to fit.

    The reason, the key and the headers each get up to an eighth of the space, and the value the
    rest.
    """
    share = max_bytes // 8
    headers, room = [], share
    for header in letter.headers:
        room -= len(_encode(header)) + 1
        if room < 0:
            break
        headers.append(header)
    short = replace(
        letter,
        reason=letter.reason.encode()[:share].decode(errors="ignore"),
        key=_fitting(letter.key, share),
        value=_fitting(letter.value, 0),
        headers=headers,
        truncated=True,
    )
    return replace(short, value=_fitting(letter.value, max_bytes - len(_encode(short))))


def _fitting(content: bytes | None, base64_length: int) -> bytes | None:
    """The longest prefix of `content` whose base64 fits in `base64_length` characters."""
    return None if content is None else content[: max(base64_length, 0) // 4 * 3]


def build_encoder(
    settings: RegistrySettings, topic: str, kinds: Collection[str] = CHANGES
) -> Callable[[ChangeEvent], bytes]:
    """Builds the function that encodes events for `topic`.

    If the registry refuses the latest Avro schema, an earlier one that has these `kinds` will do.
    """
    if settings.output_format == "json":
        return encode_event
    with needs_extra():
        from floc_stream.formats.registry.events import AvroEncoder
    return AvroEncoder(settings, topic, kinds)


def kinds_taken_by(encoder: Callable[[ChangeEvent], bytes]) -> set[str]:
    """All kinds, unless the encoder has had to keep an earlier release's Avro schema."""
    return set(getattr(encoder, "kinds", KIND_NAMES))


def event_reader(registry: RegistryConnection) -> Callable[[bytes], bytes]:
    """Returns a function that gives a published value as JSON, whether it is JSON or Avro."""

    @cache
    def avro_reader() -> Callable[[bytes], bytes]:
        with needs_extra():
            from floc_stream.formats.registry.events import EventReader
        return EventReader(registry)

    return lambda value: avro_reader()(value) if value.startswith(b"\0") else value
