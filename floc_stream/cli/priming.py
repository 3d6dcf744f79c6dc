"""The work of prime: learn from history, compare its names with the live ones, and hand over."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import compress

import click
import numpy as np

from floc_stream.cli.input.live_names import compare_names, sample_names
from floc_stream.cli.input.sources import ROLLUPS, FileSource, Source
from floc_stream.cli.output.progress import progress_bar
from floc_stream.detection.followed import OPEN
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import rfc3339
from floc_stream.engine.naming import ROLLUP_NAMING, Naming
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.table import StateTable
from floc_stream.engine.views import count_unwatched
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kinds import LIMIT
from floc_stream.text import printable, series_name
from floc_stream.worker.primed.existing import Existing
from floc_stream.worker.primed.fit import Fit, Origin, fit_of, origins_of
from floc_stream.worker.primed.topic import ensure_primed_topic, primed_states, write_primed
from floc_stream.worker.settings import AppSettings

_STATES_AT_ONCE = 2000
_FIELD_FLAGS = {"key_field", "time_field", "time_unit", "value_field"}

_Pipelines = tuple[Pipeline, Pipeline]
"""That of the plain series, and that of the rollups."""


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
    plain, rollups = pipelines = _learn_with_fitting_fields(source, config, target.format.naming)
    if not (learnt := {key for each in pipelines for key in _learnt_keys(each.table)}):
        raise InputError("the history has no series to learn from")
    _print_remarks(_what_was_learnt(pipelines, len(learnt)))
    for remark in plain.context_remarks():
        if remark.is_fatal:
            raise InputError(remark.text)
        _print_remarks([remark.text])
    _print_remarks(compare_names(topic, live, learnt))

    existing, fit_counts = Existing(cluster, target.app, topic), Counter[Fit]()
    ensure_primed_topic(cluster, target.app, topic)
    written = 0
    for pipeline, are_cohorts in ((rollups, False), (plain, bool(config.contexts))):
        origins = _origins_to_prime(pipeline.table, None if overwrite else existing)
        if existing.config:
            fit_counts.update(
                _fits(origins, Pipeline(existing.config, naming=pipeline.naming).table)
            )
        if origins:
            states = _states(pipeline.table, origins)
            write_primed(cluster, target.app.primed(topic), states, overwrite, are_cohorts)
        written += len(origins)
    unusable = sum(count for fit, count in fit_counts.items() if not fit.is_usable)
    _print_remarks(
        [_warning_of(fit, count) for fit, count in fit_counts.items() if fit.differences]
    )
    done = f"primed {written - unusable:,} series of {topic} for {target.app.app_id}"
    if unusable:
        done += f"; {unusable:,} wait for a worker that has the settings which prime had"
    if kept := len(learnt) - written:
        done += f"; {kept:,} kept the state that they had, which knows as much (see --overwrite)"
    click.echo(done)


def _origins_to_prime(table: StateTable, existing: Existing | None) -> dict[bytes, Origin]:
    """The learnt series, but for those that are better off with an existing state."""
    keys = _learnt_keys(table)
    headers = table.headers[table.find(keys)]
    return {
        key: origin
        for key, header, origin in zip(keys, headers, origins_of(table, keys), strict=True)
        if origin and not (existing and existing.knows_as_much(key, header.tobytes(), origin))
    }


def _fits(origins: dict[bytes, Origin], live: StateTable) -> Iterator[Fit]:
    for origin, needed in zip(origins.values(), origins_of(live, list(origins)), strict=True):
        yield fit_of(origin, needed) if needed else Fit(False, "no rule that ignores them")


def _warning_of(fit: Fit, count: int) -> str:
    outcome = "they may at first give other events" if fit.is_usable else "it will not use them"
    return (
        f"warning: {count:,} series were learnt with {fit.differences}. The app last ran "
        f"otherwise, so {outcome}. Give prime the app's --config"
    )


def _learn_with_fitting_fields(
    source: Source, config: PipelineConfig, naming: Naming
) -> _Pipelines:
    """Learns from the source. If files fail with the field flags, it tries again without them.

    The flags describe the topic's records, and an export of the same series may have other columns.
    """
    try:
        return _learn(source, config, naming)
    except InputError:
        if not isinstance(source, FileSource) or "-" in source.files:
            raise
        own = source.fields.model_dump(exclude_unset=True)
        if own.keys() & _FIELD_FLAGS:
            fields = FileSettings.parse({n: own[n] for n in own.keys() - _FIELD_FLAGS})
            guessed = FileSource(source.files, fields.for_context(config))
            guessed.remarks.append("the history lacks the topic's fields, so its own were guessed")
            with suppress(InputError):
                return _learn(guessed, config, naming)
        raise


def _learn(source: Source, config: PipelineConfig, naming: Naming) -> _Pipelines:
    """`naming` is the input topic's."""
    plain, rollups = (Pipeline(config, naming=each) for each in (naming, ROLLUP_NAMING))
    rollups.counts = plain.counts
    # Priming reports no silences, so without a context a file need not be sorted by time, which
    # would hold it all in memory.
    with closing(source.batches(config, is_by_time=False)) as batches:
        for partition, observations in batches:
            # Units and peers must be those that a worker will read from the names alone.
            keys = observations.keys if naming.cuts_names else list(map(bytes, observations.keys))
            pipeline = rollups if partition == ROLLUPS else plain
            pipeline.process(replace(observations, keys=keys, offsets=None, sources=None))
    _print_remarks(list(dict.fromkeys(source.remarks)))
    return plain, rollups


def _learnt_keys(table: StateTable) -> list[bytes]:
    return list(compress(table.keys, (table.headers["count"] > 0).tolist()))


def _what_was_learnt(pipelines: _Pipelines, series: int) -> list[str]:
    headers = np.concatenate([each.table.headers for each in pipelines])
    counts, end = pipelines[0].counts, int(headers["time"][headers["count"] > 0].max())
    lines = [f"learnt {series:,} series from {counts.used:,} observations, up to {rfc3339(end)}"]
    if counts.late:
        lines.append(f"{counts.late:,} were skipped as older than an earlier one of their series")
    if short := sum(count_unwatched(each.table) for each in pipelines):
        lines.append(f"{short:,} series had too few records to end their warm-up")
    if changed := sorted(key for each in pipelines for key in _with_open_change(each.table)):
        lines.append(
            f"{len(changed):,} series, such as {series_name(changed[0])}, end in a change that is "
            "still open. It will not page, so look at the same history with scan"
        )
    if end > (time.time() + 3600) * 1e6:
        lines.append("that end lies in the future, and live records before it will be passed over")
    return lines


def _with_open_change(table: StateTable) -> Iterator[bytes]:
    """A limit's warning is left out, since the worker gives that again."""
    for pool, slots, pool_rows in table.by_pool(np.arange(len(table))):
        for row, changes in pool.followed_by(pool_rows).items():
            if ((changes["status"] == OPEN) & (changes["type"] != LIMIT)).any():
                yield table.keys[slots[row]]


def _states(
    table: StateTable, origins: dict[bytes, Origin]
) -> Iterator[tuple[bytes, bytes, Origin]]:
    keys = list(origins)
    with progress_bar("writing") as progress:
        for start in range(0, len(keys), _STATES_AT_ONCE):
            chunk = keys[start : start + _STATES_AT_ONCE]
            for key, state in zip(chunk, primed_states(table, table.find(chunk)), strict=True):
                yield key, state, origins[key]
            progress(start + len(chunk), len(keys))


def _print_remarks(lines: list[str]) -> None:
    for line in lines:
        click.echo(printable(line), err=True)
