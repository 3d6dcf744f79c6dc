"""What the metric formats that are JSON share: their records are read by learnt layouts."""

from collections.abc import Iterator

from floc_stream.formats.json.cells import json_sample
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.cells import Dialect
from floc_stream.formats.layouts.decoder import LayoutDecoder, probe_settings
from floc_stream.formats.metrics.reader import MetricDecoder, bounded
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import FormatSettings


class JsonMetricDecoder(MetricDecoder):
    """A format supplies `readings_of`, which takes the parsed record."""

    def __init__(self, settings: FormatSettings, is_probe: bool = False) -> None:
        """With `is_probe`, this is only the reader that learning probes, and has no layouts."""
        super().__init__(settings)
        if not is_probe:
            read = type(self)(probe_settings(settings), is_probe=True).readings_of
            is_utc, special_names = settings.timezone == "UTC", settings.value_field
            dialect = Dialect(
                json_sample, lambda _, document: bounded(read(document)), is_utc, special_names
            )
            self._layouts = LayoutDecoder(dialect, self.read)

    def decode(self, records: Records) -> Decoded:
        return self._layouts.decode(records)

    def readings(self, value: bytes) -> Iterator[Reading]:
        return self.readings_of(parse_json(value))

    def readings_of(self, document: object) -> Iterator[Reading]:
        raise NotImplementedError
