"""Telegraf's JSON: one metric, or a batch under `metrics`. Series are named as in line protocol."""

from collections.abc import Iterator

from floc_stream.formats.metrics.json_formats import JsonMetricDecoder
from floc_stream.formats.metrics.reader import (
    member,
    objects,
    series_key,
    text_tags,
    with_field,
)
from floc_stream.formats.rows import Reading


class TelegrafDecoder(JsonMetricDecoder):
    def readings_of(self, document: object) -> Iterator[Reading]:
        if isinstance(document, dict) and "metrics" in document:
            document = member(document, "metrics", list)
        for metric in objects(document):
            key = series_key(member(metric, "name", str), text_tags(metric, "tags"))
            time = self._time(metric.get("timestamp"))
            for field, content in member(metric, "fields", dict).items():
                if (number := self._field_value(field, content)) is not None:
                    yield Reading(with_field(key, field), time, number)
