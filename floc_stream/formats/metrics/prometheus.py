"""The JSON of prometheus-kafka-adapter: one sample a record, its value as text."""

from collections.abc import Iterator

from floc_stream.formats.metrics.json_formats import JsonMetricDecoder
from floc_stream.formats.metrics.reader import (
    member,
    objects,
    required,
    series_key,
    text_tags,
)
from floc_stream.formats.rows import Reading
from floc_stream.formats.values import to_number


class PrometheusDecoder(JsonMetricDecoder):
    def readings_of(self, document: object) -> Iterator[Reading]:
        for sample in objects(document):
            required(sample, "labels")
            labels = text_tags(sample, "labels")
            name = labels.pop("__name__", "") or member(sample, "name", str)
            if self._wants(name):
                time = self._time(sample.get("timestamp"))
                yield Reading(series_key(name, labels), time, to_number(required(sample, "value")))
