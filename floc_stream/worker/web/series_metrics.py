"""/metrics/series: chosen series' latest values and bands, for Prometheus to scrape."""

import asyncio
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from floc_stream.engine.rules import matcher_of
from floc_stream.engine.table import ABSENT
from floc_stream.engine.views import expectations_of
from floc_stream.errors import InputError
from floc_stream.text import series_name
from floc_stream.worker.operator import Operator
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.web.lookup import keys_where

MAX_SERIES = 10_000

SERIES_METRICS = {
    "floc_value": ("value", "The latest reading, or a counter's rate a second."),
    "floc_expected": ("expected", "What the detector expects there."),
    "floc_expected_low": ("low", "The lower edge of the band in which readings ordinarily lie."),
    "floc_expected_high": ("high", "Its upper edge."),
}
"""For each metric: its field in an EXPECTATION row, and its help text."""

_SLICE = 200  # Series between two pauses.
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class _Sample(NamedTuple):
    time: int
    lines: list[str]
    """One for each metric; empty where its value is not known."""


async def series_exposition(operator: Operator, patterns: Sequence[str]) -> bytes:
    """The Prometheus text for the series in memory whose names match any of `patterns`."""
    if not patterns:
        raise InputError("name the series, as in /metrics/series?match=db*")
    matches, found, count = matcher_of(patterns), [], 0
    async for partition, keys in keys_where(operator, lambda key: matches(series_name(key))):
        found += [
            (partition, keys[start : start + _SLICE]) for start in range(0, len(keys), _SLICE)
        ]
        if (count := count + len(keys)) > MAX_SERIES:
            raise InputError(f"more than {MAX_SERIES:,} series match: narrow the pattern")
    has_several_inputs = len(operator.context.job.worker.inputs) > 1
    samples: dict[str, _Sample] = {}
    for partition, keys in found:
        input_label = {"input": partition.source} if has_several_inputs else {}
        for labels, sample in _samples(partition, keys, input_label).items():
            # A series that has moved to another partition has left a stale state behind.
            samples[labels] = max(sample, samples.get(labels, sample))
        await asyncio.sleep(0)
    text = []
    for number, (name, (_, meaning)) in enumerate(SERIES_METRICS.items()):
        text.append(f"# HELP {name} {meaning}\n# TYPE {name} gauge\n")
        text += [sample.lines[number] for sample in samples.values()]
    return "".join(text).encode(errors="replace")


def _samples(
    partition: Partition, keys: list[bytes], input_label: dict[str, str]
) -> dict[str, _Sample]:
    table, samples = partition.pipeline.table, {}
    slots = (slots := table.find(keys))[slots != ABSENT]
    for slot, row in zip(slots.tolist(), expectations_of(table, slots), strict=True):
        key = table.keys[slot]
        own = partition.pipeline.naming.labels(key)
        labels = _label_text({"key": series_name(key)} | input_label, own)
        values = ((metric, float(row[field])) for metric, (field, _) in SERIES_METRICS.items())
        lines = [
            f"{metric}{{{labels}}} {value!r}\n" * math.isfinite(value) for metric, value in values
        ]
        samples[labels] = _Sample(int(table.headers["time"][slot]), lines)
    return samples


def _label_text(fixed: dict[str, str], series_labels: dict[str, str]) -> str:
    """Format labels. A series' label that clashes or is illegal gets Prometheus's "exported_"."""
    labels = dict(fixed)
    for name, value in sorted(series_labels.items()):
        legal = re.sub(r"[^a-zA-Z0-9_]", "_", name)
        while legal in labels or not re.match(r"[a-zA-Z]|_(?!_)", legal):
            legal = f"exported_{legal}"
        labels[legal] = value
    return ",".join(f'{name}="{value.translate(_ESCAPES)}"' for name, value in labels.items())
