"""An OTLP histogram's buckets, each as a series of its own, for rollups' quantiles."""

import math
from collections.abc import Iterator
from typing import Any

from floc_stream.errors import InputError

_SCALES = range(-10, 21)  # Those that the specification allows.


def bucket_parts(point: Any, is_delta: bool) -> Iterator[tuple[str, float]]:
    """Yields each bucket's name suffix, which holds its edges, and its count."""
    buckets = _explicit(point) if hasattr(point, "explicit_bounds") else _exponential(point)
    for lower, upper, count in buckets:
        yield f"/bucket/{lower!r}/{upper!r}{'/delta' * is_delta}", float(count)


def _explicit(point: Any) -> Iterator[tuple[float, float, int]]:
    bounds = list(point.explicit_bounds)
    if point.bucket_counts and len(point.bucket_counts) != len(bounds) + 1:
        raise InputError("an OTLP histogram should have one more bucket than it has bounds")
    # As in Prometheus, values are taken to begin at zero if the first bound allows it.
    lowest = 0.0 if bounds and bounds[0] > 0 else -math.inf
    return zip([lowest, *bounds], [*bounds, math.inf], point.bucket_counts, strict=False)


def _exponential(point: Any) -> Iterator[tuple[float, float, int]]:
    if point.scale not in _SCALES:
        raise InputError(f"an OTLP histogram has the scale {point.scale}")

    def edge(index: int) -> float:
        return 2.0 ** min(index * 2.0**-point.scale, 1023)

    yield 0.0, 0.0, point.zero_count
    for index, count in enumerate(point.positive.bucket_counts, point.positive.offset):
        yield edge(index), edge(index + 1), count
    for index, count in enumerate(point.negative.bucket_counts, point.negative.offset):
        yield -edge(index + 1), -edge(index), count
