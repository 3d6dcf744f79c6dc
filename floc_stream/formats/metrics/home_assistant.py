"""The states that Home Assistant's Apache Kafka integration publishes."""

from collections.abc import Iterator
from typing import Any

from floc_stream.formats.metrics.json_formats import JsonMetricDecoder
from floc_stream.formats.metrics.reader import (
    member,
    number_or_none,
    objects,
    required,
    series_key,
    with_field,
)
from floc_stream.formats.rows import Reading


class HomeAssistantDecoder(JsonMetricDecoder):
    def readings_of(self, document: object) -> Iterator[Reading]:
        for state in objects(document):
            entity = member(state, "entity_id", str)
            key = series_key(entity, {})
            # last_changed stands still while only attributes change.
            time = self._time(state.get("last_updated") or state.get("last_changed"))
            number = number_or_none(required(state, "state"))
            if number is not None and self._wants(entity, "state"):
                yield Reading(key, time, number)
            attributes: dict[str, Any] = member(state, "attributes", dict, {})
            for name in sorted(self._chosen & attributes.keys()):
                if (number := self._field_value(name, attributes[name])) is not None:
                    yield Reading(with_field(key, name), time, number)
