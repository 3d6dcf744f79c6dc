"""What each specialised path earns: bytes to events in one thread, with it and without it."""

import struct
import time
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from faust.types import TP

from benchmarks.speed import backlogs
from benchmarks.speed.arena import Arena
from benchmarks.speed.figures import Sheet
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.pipeline import Pipeline
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.layouts.decoder import LayoutDecoder
from floc_stream.formats.metrics.influx import InfluxDecoder
from floc_stream.formats.records import decode_blocking
from floc_stream.formats.rows import RowDecoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.worker.input.batches import general, split
from floc_stream.worker.overrides.fetch import Fetched
from tests.support.registry import MockRegistry
from tests.support.shapes import SHAPES, register

_SERIES, _SECONDS, _SECONDS_IN_BATCH = 250, 400, 40


def _fetched(encode: backlogs.Encoder) -> Fetched:
    random, keys, data = np.random.default_rng(0), backlogs.series_keys(_SERIES), b""
    for first in range(0, _SECONDS, _SECONDS_IN_BATCH):
        builder = DefaultRecordBatchBuilder(2, 3, 0, -1, -1, -1, 10**7)
        for second in range(_SECONDS_IN_BATCH):
            values = encode(first + second, keys, random.normal(20, 1, _SERIES).tolist())
            for place, pair in enumerate(zip(keys, values, strict=True), second * _SERIES):
                builder.append(place, 1, *pair, [])
        data += struct.pack(">q", first * _SERIES) + builder.build()[8:]
    return Fetched(TP("readings", 0), 0, False, 0, [], data)


def _seconds(fetched: Fetched, settings: dict, change: AbstractContextManager) -> float:
    with change:
        decoder, engine = (
            build_decoder(FormatSettings(**settings)),
            Pipeline(PipelineConfig(DetectorSettings())),
        )
        decode_blocking(decoder, next(split.chunks(fetched)).records.select([0, 1]))
        started = time.process_time()
        for chunk in split.chunks(fetched):
            engine.process(decoder.decode(chunk.records).observations)
        return time.process_time() - started


def paths(arena: Arena, sheet: Sheet) -> None:
    sheet.figures(
        "What the specialised paths earn",
        "How many times longer splitting, decoding and detection take in all without each.",
    )
    without_layouts = patch.object(LayoutDecoder, "_learn", lambda *_: None)
    general_lines = patch.object(InfluxDecoder, "decode", RowDecoder.decode)
    with MockRegistry() as registry:
        register(registry)
        cases = [
            (
                "Batch splitter",
                backlogs.as_json,
                {},
                patch.object(split, "chunks", general.chunks),
                1.5,
            ),
            ("Line protocol", backlogs.as_line_protocol, {"format": "influx"}, general_lines, 1.5),
        ]
        for name, (write, settings) in SHAPES.items():
            own = settings | {"registry_url": registry.url}
            cases.append((f"Layouts, {name}", backlogs.as_shape(write), own, without_layouts, 5))
        for name, encode, settings, without, least in cases:
            trial = partial(_seconds, _fetched(encode), settings)
            trial(nullcontext())
            ratios = [trial(without) / trial(nullcontext()) for _ in arena.rounds]
            sheet.figure(name, ratios, least=least)
