"""Compiling and tuning before the worker joins its group, where a pause would hold up others."""

from collections.abc import Iterable

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from faust.types import TP

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.gathering import FROM_THE_START
from floc_stream.engine.naming import PLAIN_NAMING
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.engine.views import view_of
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.worker.input.batches.split import chunks, end_of
from floc_stream.worker.overrides.fetch import Fetched


def warm_up(configs: Iterable[PipelineConfig]) -> None:
    """Take two made-up records through the readers, and every compiled step of these configs."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1000)
    for offset in range(2):
        builder.append(offset, 1, b"key", b'{"value": 1}', [("name", b"")])
    fetched = Fetched(TP("", 0), 0, False, 2, [], bytes(builder.build()))
    (chunk,) = chunks(fetched)
    assert chunk.end == end_of(fetched) and all(chunk.records.headers)
    observations = build_decoder(FormatSettings.parse({})).decode(chunk.records).observations
    for config in configs:
        if config.rollups:
            stage = Rollups(config.rollups, PLAIN_NAMING)
            stage.add(stage.open_lane(FROM_THE_START), observations, chunk.records.timestamps, 0)
        for detector, context in config.by_rule:
            if detector:
                pipeline = Pipeline(
                    PipelineConfig(detector, context=context, peering=config.peering)
                )
                pipeline.process(observations)
                view_of(pipeline.table, pipeline.table.keys[0])
