"""The decoder of each format."""

from collections.abc import Callable

from floc_stream.formats.json_decoder import JsonDecoder
from floc_stream.formats.limits import Limited
from floc_stream.formats.records import Decoder
from floc_stream.formats.settings import FormatSettings

_DECODERS: dict[str, Callable[[FormatSettings], Decoder]] = {"json": JsonDecoder}


def build_decoder(settings: FormatSettings) -> Decoder:
    return Limited(_DECODERS[settings.format](settings))
