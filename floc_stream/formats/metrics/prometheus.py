"""The JSON of prometheus-kafka-adapter: one sample a record, its value as text."""

from collections.abc import Iterator

from floc_stream.formats.json.text import parse_json
from floc_stream.formats.metrics.reader import (
    MetricDecoder,
    member,
    objects,
    required,
    series_key,
    text_tags,
)
from floc_stream.formats.rows import Reading
from floc_stream.formats.values import to_number


class PrometheusDecoder(MetricDecoder):
    def readings(self, value: bytes) -> Iterator[Reading]:
        for sample in objects(parse_json(value)):
            required(sample, "labels")
            labels = text_tags(sample, "labels")
            name = labels.pop("__name__", "") or member(sample, "name", str)
            if self._wants(name):
                time = self._time(sample.get("timestamp"))
                yield Reading(series_key(name, labels), time, to_number(required(sample, "value")))
