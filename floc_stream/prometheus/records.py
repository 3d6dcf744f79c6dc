"""Samples as Kafka records, in the JSON that `--format prometheus` reads."""

from collections.abc import Iterator
from functools import cache

import msgspec
import numpy as np

from floc_stream.engine.events import rfc3339
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import Series


def in_time_order(page: Observations) -> Observations:
    """Rollups and peers close their windows by time, so no series may run ahead of the others."""
    return page[np.argsort(page.times, kind="stable")]


def records_of(samples: Observations) -> Iterator[tuple[bytes, bytes]]:
    """Each sample's key and value. The key is its series' name, so a series has one partition."""

    @cache
    def constant_parts(number: int) -> tuple[bytes, bytes]:
        series = samples.keys[number]
        assert isinstance(series, Series)
        labels = {"__name__": series.metric, **series.labels}
        members = msgspec.json.encode({"name": series.metric, "labels": labels})
        return bytes(series), members.removeprefix(b"{")

    time_text = cache(lambda time: rfc3339(time).encode())
    columns = samples.series, samples.times, samples.values
    for number, time, value in zip(*(column.tolist() for column in columns), strict=True):
        key, rest = constant_parts(number)
        yield key, b'{"timestamp":"%b","value":"%a",%b' % (time_text(time), value, rest)
