"""The JSON of Telegraf, Prometheus and Home Assistant. Layouts are learnt from these readers."""

from collections.abc import Iterator
from typing import Any

from floc_stream.engine.naming import series_key
from floc_stream.formats.json.decoder import json_sample
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.decoder import LayoutDecoder, probe_settings
from floc_stream.formats.layouts.steps import Dialect
from floc_stream.formats.metrics.reader import Choice, member, objects, required, text_tags
from floc_stream.formats.rows import Reading, bounded
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.values import number_or_none, to_number


def json_metric_decoder(settings: FormatSettings) -> LayoutDecoder:
    read = _READERS[settings.format]
    choice, probed = Choice(settings), Choice(probe_settings(settings))
    dialect = Dialect(
        json_sample,
        lambda key, document: bounded(read(document, probed)),
        is_utc=settings.timezone == "UTC",
        special_names=settings.value_field,
    )
    return LayoutDecoder(dialect, lambda key, value, _: bounded(read(parse_json(value), choice)))


def _telegraf(document: object, choice: Choice) -> Iterator[Reading]:
    """One metric, or a batch under `metrics`. Series are named as in line protocol."""
    if isinstance(document, dict) and "metrics" in document:
        document = member(document, "metrics", list)
    for metric in objects(document):
        key = series_key(member(metric, "name", str), text_tags(metric, "tags"))
        time = choice.time(metric.get("timestamp"))
        yield from choice.readings(key, time, member(metric, "fields", dict))


def _prometheus(document: object, choice: Choice) -> Iterator[Reading]:
    """What prometheus-kafka-adapter writes: one sample a record, its value as text."""
    for sample in objects(document):
        required(sample, "labels")
        labels = text_tags(sample, "labels")
        name = labels.pop("__name__", "") or member(sample, "name", str)
        if choice.wants(name):
            time = choice.time(sample.get("timestamp"))
            yield Reading(series_key(name, labels), time, to_number(required(sample, "value")))


def _home_assistant(document: object, choice: Choice) -> Iterator[Reading]:
    """The states that its Apache Kafka integration publishes."""
    for state in objects(document):
        entity = member(state, "entity_id", str)
        key = series_key(entity, {})
        # last_changed stands still while only attributes change.
        time = choice.time(state.get("last_updated") or state.get("last_changed"))
        number = number_or_none(required(state, "state"))
        if number is not None and choice.wants(entity, "state"):
            yield Reading(key, time, number)
        attributes: dict[str, Any] = member(state, "attributes", dict, {})
        chosen = {name: attributes[name] for name in sorted(choice.fields & attributes.keys())}
        yield from choice.readings(key, time, chosen)


_READERS = {"telegraf": _telegraf, "prometheus": _prometheus, "home-assistant": _home_assistant}
