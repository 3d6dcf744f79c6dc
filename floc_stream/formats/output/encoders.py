"""The encoder of each output format."""

from collections.abc import Callable

from floc_stream.engine.events import ChangeEvent
from floc_stream.formats.output.messages import encode_event
from floc_stream.formats.registry.extra import needs_extra
from floc_stream.formats.registry.settings import RegistrySettings


def build_encoder(settings: RegistrySettings, topic: str) -> Callable[[ChangeEvent], bytes]:
    if settings.output_format == "json":
        return encode_event
    with needs_extra():
        from floc_stream.formats.registry.events import AvroEncoder
    return AvroEncoder(settings, topic)
