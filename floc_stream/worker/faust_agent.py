"""An agent for a Faust app of your own. It has stock Faust's guarantees, not the worker's."""

import asyncio
import logging
import weakref
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import faust
import numpy as np
from faust.streams import _current_event

from floc_stream.api.portable import PortablePipeline, config_without_context
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.events import Source
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import headers_of
from floc_stream.errors import FlocError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.output import encode_dead_letter, encode_event
from floc_stream.formats.records import Decoded, Decoder, LookupNeeded, Records
from floc_stream.formats.settings import FormatSettings

log = logging.getLogger(__name__)

_RETRY_SECONDS, _RETRIES_FOR_A_WARNING = 1.0, 60
_BATCH_RECORDS, _BATCH_SECONDS = 10_000, 0.5
_LARGEST_DEAD_LETTER = 500_000


@with_detector_keywords
def add_agent(
    app: faust.App,
    input: str,
    output: str,
    *,
    dead_letter: str | None = None,
    table: str = "floc-states",
    fields: Mapping[str, Any] | None = None,
    rules: Sequence[Mapping[str, Any]] = (),
    windows: Sequence[Mapping[str, Any]] = (),
    **settings: Unpack[DetectorKeywords],
) -> Any:
    """Watch the topic `input`, keep the states in a table of the app, and send events to `output`.

    A crash or a rebalance can lose records or apply them twice, and so lose or repeat events.

    Args:
        dead_letter: The topic for unreadable records. Default: the app's id and "-dead-letter".
        table: The table's name. Its changelog needs as many partitions as `input` has.
        fields: How records are read, such as {"format": "telegraf"} or {"value_field": "temp"}.
        rules: As for `Fleet`, but with no context.
        windows: As for `Fleet`.
    """
    format_settings = FormatSettings.parse(
        {"timezone": settings.get("timezone", "UTC"), **(fields or {})}
    )
    config = config_without_context("add_agent", settings, rules, windows)
    Pipeline(config)  # A setting that cannot be met should fail here, and not in the agent.
    raw: dict[str, Any] = {"key_serializer": "raw", "value_serializer": "raw"}
    states = app.Table(table, key_type=bytes, value_type=bytes)
    events, dead_letters = (
        app.topic(name, **raw) for name in (output, dead_letter or f"{app.conf.id}-dead-letter")
    )
    pipelines: dict[int, PortablePipeline] = {}
    decoder = build_decoder(format_settings)

    def open_pipeline(tag: int) -> PortablePipeline:
        pipeline = PortablePipeline(config, states.get, format_settings.naming)
        # States load when a record arrives, so a series that has stopped must be loaded here.
        if pipeline.silence.is_watched:
            own = [key for key, state in states.items() if headers_of([state])["owner_tag"] == tag]
            pipeline.silence.recall(own)
        return pipeline

    async def on_assigned(*_: object, **__: object) -> None:
        pipelines.clear()  # Another worker may have updated these series meanwhile.

    async def apply(batch: list[Any]) -> None:
        records = _records([event.message for event in batch])
        decoded = await _decode(decoder, records)
        # Faust's table picks its partition by the current event.
        _current_event.set(weakref.ref(batch[-1]))
        # The table does not say which partition a state is in, so each state is tagged with that.
        # A tag of 0 is left for states that an earlier release stored with none.
        tag = records.partition + 1
        if tag not in pipelines:
            pipelines[tag] = open_pipeline(tag)
        found = pipelines[tag].update(replace(decoded.observations, offsets=None), tag)
        for key, state in pipelines[tag].states(changed=True).items():
            states[bytes(key)] = state
        for event in found:
            await events.send(key=event.key.encode(), value=encode_event(event))
        for each in decoded.rejected:
            await dead_letters.send(value=_dead_letter(records, each.row, each.reason))

    async def floc_stream_agent(stream: Any) -> None:
        # `take_events` would acknowledge a batch even if the app stops before it is applied.
        async for batch in stream.noack_take(_BATCH_RECORDS, within=_BATCH_SECONDS):
            by_partition = defaultdict(list)
            for event in batch:
                by_partition[event.message.partition].append(event)
            for partition_batch in by_partition.values():
                await apply(partition_batch)
            for event in batch:
                await stream.ack(event)

    app.on_partitions_assigned.connect(on_assigned)
    return app.agent(app.topic(input, **raw), name=f"floc_stream.{table}")(floc_stream_agent)


async def _decode(decoder: Decoder, records: Records) -> Decoded:
    """Decode, retrying the schema registry for as long as it fails. Other agents keep running.

    Even a refusal is retried, because Faust would restart an agent that raised, and skip its batch.
    """
    failures = 0
    while True:
        try:
            return decoder.decode(records)
        except LookupNeeded as needed:
            try:
                await asyncio.to_thread(needed.look_up)
            except FlocError as error:
                if failures % _RETRIES_FOR_A_WARNING == 0:
                    log.warning("%s; trying again", error)
                failures += 1
                await asyncio.sleep(_RETRY_SECONDS)


def _records(messages: list[Any]) -> Records:
    return Records(
        messages[0].topic,
        messages[0].partition,
        np.array([message.offset for message in messages]),
        np.array([round(message.timestamp * 1000) for message in messages]),
        [message.key for message in messages],
        [message.value for message in messages],
        [list(message.headers or ()) for message in messages],
    )


def _dead_letter(records: Records, row: int, reason: str) -> bytes:
    source = Source(records.topic, records.partition, int(records.offsets[row]))
    content = records.keys[row], records.values[row], records.headers[row]
    return encode_dead_letter(
        source, reason, *content, records.timestamps[row], _LARGEST_DEAD_LETTER
    )
