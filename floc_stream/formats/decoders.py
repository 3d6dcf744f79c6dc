"""Building the decoder for a format, with the limits on a record's size."""

from importlib import import_module

from floc_stream.formats.limits import Limited
from floc_stream.formats.records import Decoder
from floc_stream.formats.settings import Format, FormatSettings

# Imported on demand, since some need a library that is slow to load or optional.
_DECODERS: dict[Format, tuple[str, str]] = {
    "json": ("json.decoder", "JsonDecoder"),
    "number": ("number", "NumberDecoder"),
    "influx": ("metrics.influx", "InfluxDecoder"),
    "telegraf": ("metrics.telegraf", "TelegrafDecoder"),
    "prometheus": ("metrics.prometheus", "PrometheusDecoder"),
    "home-assistant": ("metrics.home_assistant", "HomeAssistantDecoder"),
    "senml": ("metrics.senml", "SenmlDecoder"),
    "otlp": ("metrics.otlp", "OtlpDecoder"),
    "registry": ("registry.decoder", "RegistryDecoder"),
}


def build_decoder(settings: FormatSettings) -> Decoder:
    module, name = _DECODERS[settings.format]
    return Limited(getattr(import_module(f"floc_stream.formats.{module}"), name)(settings))
