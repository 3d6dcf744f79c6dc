"""The Prometheus metrics. No label holds a series' name, so their number stays small."""

import platform
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from floc_stream.version import __version__
from floc_stream.web.metrics import Definition
from floc_stream.worker.operator import Operator
from floc_stream.worker.ownership import STATES
from floc_stream.worker.stats import CHECKPOINT_BOUNDS, Stats
from floc_stream.worker.web.figures import Figures

DEFINITIONS: list[Definition] = []


def _define(name: str, kind: str, labels: str, meaning: str) -> Definition:
    DEFINITIONS.append(Definition(name, kind, tuple(labels.split()), meaning))
    return DEFINITIONS[-1]


RECORDS = _define(
    "floc_records_total",
    "counter",
    "outcome",
    "Observations that were used, missing, late, ignored or planned, and records that were "
    "dead_lettered.",
)
EVENTS = _define("floc_events_total", "counter", "type", "Events published, by kind.")
LAG = _define(
    "floc_lag_records",
    "gauge",
    "topic partition",
    "Offsets not yet processed, up to the partition's end at the latest fetch.",
)
IDLE = _define(
    "floc_input_idle_seconds",
    "gauge",
    "topic partition",
    "How long the partition has brought this worker no record.",
)
SERIES = _define(
    "floc_series",
    "gauge",
    "phase",
    "Series in memory that are warming_up, monitoring or deciding, and those only on_disk.",
)
EXPIRED = _define(
    "floc_series_expired_total", "counter", "", "Series forgotten after a long silence."
)
CHECKPOINT_AGE = _define(
    "floc_checkpoint_age_seconds",
    "gauge",
    "topic partition",
    "How long processed records have waited for a checkpoint; 0 when none waits.",
)
CHECKPOINT_DURATION = _define(
    "floc_checkpoint_duration_seconds", "histogram", "", "How long each checkpoint took."
)
RECOVERY = _define(
    "floc_recovery_remaining_records",
    "gauge",
    "topic partition",
    "Changelog offsets still to be read before the partition can work.",
)
PARTITIONS = _define(
    "floc_partitions",
    "gauge",
    "state",
    "This worker's partitions that are recovering, active or releasing.",
)
CACHE = _define("floc_cache_bytes", "gauge", "", "The estimated size of the states in memory.")
RELOADS = _define(
    "floc_config_reloads_total", "counter", "outcome", "Config files that were taken or refused."
)
RELOADED = _define(
    "floc_config_last_reload_successful",
    "gauge",
    "",
    "0 if the config file was refused when it was last read, and else 1.",
)
RESTART = _define(
    "floc_config_settings_needing_restart",
    "gauge",
    "",
    "Settings that the config file has changed, and that apply only after a restart.",
)
BUILD = _define("floc_build_info", "gauge", "version python", "Always 1.")


def collect(operator: Operator, figures: Figures) -> Iterator[Metric]:
    stats = operator.context.stats
    for metric, counts in (
        (RECORDS, figures.records),
        (EVENTS, figures.events),
        (SERIES, figures.series),
    ):
        yield metric.with_values({(label,): count for label, count in counts.items()})
    for metric, field in (
        (LAG, "lag"),
        (IDLE, "idle_seconds"),
        (CHECKPOINT_AGE, "checkpoint_age_seconds"),
        (RECOVERY, "recovery_remaining"),
    ):
        yield metric.with_values(
            {(each.topic, each.partition): getattr(each, field) for each in figures.partitions}
        )
    states = [each.state for each in figures.partitions]
    yield PARTITIONS.with_values({(state,): states.count(state) for state in STATES})
    yield EXPIRED.with_values({(): stats.expired})
    yield _durations(stats)
    memory = sum(partition.pipeline.table.memory for partition in operator.partitions())
    yield CACHE.with_values({(): memory})
    yield RELOADS.with_values({(outcome,): count for outcome, count in stats.reloads.items()})
    yield RELOADED.with_values({(): not stats.is_config_refused})
    yield RESTART.with_values({(): len(stats.needing_restart)})
    yield BUILD.with_values({(__version__, platform.python_version()): 1})


def _durations(stats: Stats) -> Metric:
    counts = accumulate(stats.checkpoints[bound] for bound in CHECKPOINT_BOUNDS)
    return HistogramMetricFamily(
        CHECKPOINT_DURATION.name,
        CHECKPOINT_DURATION.meaning,
        buckets=list(zip(map(floatToGoString, CHECKPOINT_BOUNDS), counts, strict=True)),
        sum_value=stats.checkpoint_seconds,
    )
