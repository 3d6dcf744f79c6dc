"""The decoder of each format."""

from importlib import import_module

from floc_stream.formats.limits import Limited
from floc_stream.formats.records import Decoder
from floc_stream.formats.settings import Format, FormatSettings

# Imported on demand, since some need a library that is slow to load or optional.
_DECODERS: dict[Format, tuple[str, str]] = {
    "json": ("json_decoder", "JsonDecoder"),
    "number": ("number", "NumberDecoder"),
    "influx": ("influx", "InfluxDecoder"),
    "telegraf": ("telegraf", "TelegrafDecoder"),
    "prometheus": ("prometheus", "PrometheusDecoder"),
    "home-assistant": ("home_assistant", "HomeAssistantDecoder"),
    "senml": ("senml", "SenmlDecoder"),
    "otlp": ("otlp", "OtlpDecoder"),
    "registry": ("registry.decoder", "RegistryDecoder"),
}


def build_decoder(settings: FormatSettings) -> Decoder:
    module, name = _DECODERS[settings.format]
    return Limited(getattr(import_module(f"floc_stream.formats.{module}"), name)(settings))
