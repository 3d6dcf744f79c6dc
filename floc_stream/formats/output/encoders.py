"""The encoder of each output format."""

from collections.abc import Callable

from floc_stream.engine.events import ChangeEvent
from floc_stream.formats.output.messages import encode_event
from floc_stream.formats.registry import needs_extra
from floc_stream.formats.registry.settings import RegistrySettings


def build_encoder(
    settings: RegistrySettings, topic: str, is_basic_enough: bool = True
) -> Callable[[ChangeEvent], bytes]:
    """Builds the function that encodes events for `topic`.

    `is_basic_enough` allows the first release's Avro schema, if the registry refuses the latest.
    """
    if settings.output_format == "json":
        return encode_event
    with needs_extra():
        from floc_stream.formats.registry.events import AvroEncoder
    return AvroEncoder(settings, topic, is_basic_enough)


def takes_every_kind(encoder: Callable[[ChangeEvent], bytes]) -> bool:
    """False for an encoder that has had to keep the first release's Avro schema."""
    return not getattr(encoder, "is_basic", False)
