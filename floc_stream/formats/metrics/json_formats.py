"""The JSON of Telegraf, Prometheus and Home Assistant. Layouts are learnt from these readers."""

from collections.abc import Iterator
from typing import Any

from floc_stream.engine.naming import series_key, with_field
from floc_stream.formats.json.decoder import json_sample
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.decoder import LayoutDecoder, probe_settings
from floc_stream.formats.layouts.steps import Dialect
from floc_stream.formats.metrics.reader import Choice, member, objects, required, text_tags
from floc_stream.formats.rows import Reading, bounded
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.values import number_or_none, to_number, to_state


def json_metric_decoder(settings: FormatSettings) -> LayoutDecoder:
    read = _READERS[settings.format]
    choice, probed = Choice(settings), Choice(probe_settings(settings))
    context_names = (part for field in settings.context.fields for part in field.split("/"))
    dialect = Dialect(
        json_sample,
        lambda key, document: bounded(read(document, probed)),
        is_utc=settings.timezone == "UTC",
        special_names=(*settings.value_field, *context_names),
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
            key = series_key(name, labels)
            convert = to_state if choice.holds_words(key) else to_number
            yield Reading(key, time, convert(required(sample, "value")))


def _home_assistant(document: object, choice: Choice) -> Iterator[Reading]:
    """The states that its Apache Kafka integration publishes."""
    for state in objects(document):
        entity = member(state, "entity_id", str)
        key = series_key(entity, {})
        # last_changed stands still while only attributes change.
        time = choice.time(state.get("last_updated") or state.get("last_changed"))
        convert = to_state if choice.holds_words(key) else number_or_none
        number = convert(required(state, "state"))
        if number is not None and (choice.wants(entity, "state") or choice.is_context(key)):
            yield Reading(key, time, number)
        attributes: dict[str, Any] = member(state, "attributes", dict, {})
        names = choice.fields & attributes.keys()
        if choice.context.fields:
            names |= {name for name in attributes if choice.is_context(with_field(key, name))}
        chosen = {name: attributes[name] for name in sorted(names)}
        yield from choice.readings(key, time, chosen)


_READERS = {"telegraf": _telegraf, "prometheus": _prometheus, "home-assistant": _home_assistant}
