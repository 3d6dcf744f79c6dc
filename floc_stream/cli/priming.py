"""The work of prime: learn from history, compare its names with the live ones, and hand over."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import click
import numpy as np

from floc_stream.cli.input.live_names import compare_names, sample_names
from floc_stream.cli.input.sources import FileSource, Source
from floc_stream.cli.output.progress import progress_bar
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import rfc3339
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.table import StateTable
from floc_stream.engine.views import count_unwatched
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.text import printable
from floc_stream.worker.primed import (
    ensure_primed_topic,
    primed_states,
    series_with_state,
    write_primed,
)
from floc_stream.worker.settings import AppSettings

_STATES_AT_ONCE = 2000
_FIELD_FLAGS = {"key_field", "time_field", "time_unit", "value_field"}


@dataclass(frozen=True)
class Target:
    """The app whose series are primed. It has exactly one input topic."""

    connection: Connection
    app: AppSettings
    format: FormatSettings


def prime(source: Source, target: Target, config: PipelineConfig, overwrite: bool) -> None:
    cluster, (topic,) = Cluster(target.connection), target.app.inputs
    # Sampling the topic may fail, so it comes before the slow work of learning.
    live = sample_names(cluster, topic, target.format, config)
    pipeline = _learn_with_fitting_fields(source, config)
    table = pipeline.table
    learnt = np.flatnonzero(table.headers["count"] > 0)
    if not len(learnt):
        raise InputError("the history has no series to learn from")
    _print_remarks(_what_was_learnt(pipeline, learnt))
    _print_remarks(compare_names(topic, live, {table.keys[slot] for slot in learnt.tolist()}))

    kept = set() if overwrite else series_with_state(cluster, target.app, topic)
    slots = learnt[[table.keys[slot] not in kept for slot in learnt.tolist()]]
    ensure_primed_topic(cluster, target.app, topic)
    write_primed(cluster, target.app.primed(topic), _states(table, slots), overwrite)
    done = f"primed {len(slots):,} series of {topic} for {target.app.app_id}"
    if len(slots) < len(learnt):
        done += f"; {len(learnt) - len(slots):,} kept the state that they had (see --overwrite)"
    click.echo(done)


def _learn_with_fitting_fields(source: Source, config: PipelineConfig) -> Pipeline:
    """Learns from the source. If files fail with the field flags, it tries again without them.

    The flags describe the topic's records, and an export of the same series may have other columns.
    """
    try:
        return _learn(source, config)
    except InputError:
        if not isinstance(source, FileSource) or "-" in source.files:
            raise
        own = source.fields.model_dump(exclude_unset=True)
        if own.keys() & _FIELD_FLAGS:
            guessed = FileSource(
                source.files, FileSettings.parse({n: own[n] for n in own.keys() - _FIELD_FLAGS})
            )
            guessed.remarks.append("the history lacks the topic's fields, so its own were guessed")
            with suppress(InputError):
                return _learn(guessed, config)
        raise


def _learn(source: Source, config: PipelineConfig) -> Pipeline:
    pipeline = Pipeline(config)
    # Priming reports no silences, so a file need not be sorted by time, which would hold it all in
    # memory.
    with closing(source.batches(config, is_by_time=False)) as batches:
        for _, observations in batches:
            pipeline.process(replace(observations, offsets=None))
    _print_remarks(list(dict.fromkeys(source.remarks)))
    return pipeline


def _what_was_learnt(pipeline: Pipeline, slots: np.ndarray) -> list[str]:
    counts, end = pipeline.counts, int(pipeline.table.headers["time"][slots].max())
    lines = [
        f"learnt {len(slots):,} series from {counts.used:,} observations, up to {rfc3339(end)}"
    ]
    if counts.late:
        lines.append(f"{counts.late:,} were skipped as older than an earlier one of their series")
    if short := count_unwatched(pipeline.table):
        lines.append(f"{short:,} series had too few records to end their warm-up")
    if end > (time.time() + 3600) * 1e6:
        lines.append("that end lies in the future, and live records before it will be passed over")
    return lines


def _states(table: StateTable, slots: np.ndarray) -> Iterator[tuple[bytes, bytes]]:
    with progress_bar("writing") as progress:
        for start in range(0, len(slots), _STATES_AT_ONCE):
            chunk = slots[start : start + _STATES_AT_ONCE]
            keys = [table.keys[slot] for slot in chunk.tolist()]
            yield from zip(keys, primed_states(table, chunk), strict=True)
            progress(start + len(chunk), len(slots))


def _print_remarks(lines: list[str]) -> None:
    for line in lines:
        click.echo(printable(line), err=True)
