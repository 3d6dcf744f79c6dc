"""OpenTelemetry's metrics, as protobuf or JSON."""

import math
from collections.abc import Iterator
from typing import Any

from floc_stream.engine.naming import OTLP_COUNTER, OTLP_START
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.decoder import LayoutDecoder
from floc_stream.formats.layouts.protobuf_cells import ProtobufCells
from floc_stream.formats.layouts.steps import Dialect, Sample, UnusualError
from floc_stream.formats.metrics.otlp_names import Identity
from floc_stream.formats.metrics.reader import Choice, objects
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading, bounded
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.values import quoted

# These fields are fixed bytes of a layout. A series' name ends in a digest of its identifying
# fields, which compiled code cannot compute, so each combination needs its own layout.
_NAMING = frozenset(
    {"resource", "scope", "attributes", "name", "unit", "description", "schema_url"}
)
_NAMING |= {"metadata", "flags", "quantile", "exemplars", "explicit_bounds"}
# The reader ignores these fields, unless rollups need the buckets.
_UNUSED = frozenset(
    {"bucket_counts", "min", "max", "zero_count", "zero_threshold", "scale", "offset"}
)
_SCALES = range(-10, 21)  # Those that the specification allows.
_OLDER_SCOPES = 1000  # The field number of instrumentation_library_metrics.
_DELTA = 1  # AGGREGATION_TEMPORALITY_DELTA
_NO_RECORDED_VALUE = 1  # A bit of a point's flags.

Parts = Iterator[tuple[str, float]]
"""The series of one point: the suffix of each one's name, and its value."""


class OtlpDecoder(LayoutDecoder):
    def __init__(self, settings: FormatSettings) -> None:
        self._choice = Choice(settings)
        try:
            from google.protobuf import json_format, message, unknown_fields
            from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
        except ImportError:
            raise FlocError(
                "--format otlp needs the otlp extra: pip install 'floc-stream[otlp]'"
            ) from None
        # It has the same fields as the ExportMetricsServiceRequest that exporters send.
        self._message = MetricsData
        self._json_format = json_format
        self._unknown_fields = unknown_fields.UnknownFieldSet
        self._decode_error = message.DecodeError
        dialect = Dialect(self._sample, lambda _, data: bounded(self._readings_of(data)), True)
        # Layouts skip a histogram's buckets, so they are not used if rollups need those.
        self._needs_buckets = bool(settings.members and settings.members.needs_buckets)
        self._needs_starts = bool(settings.members and settings.members.needs_starts)
        super().__init__(None if self._needs_buckets else dialect, self._read_record)

    def _read_record(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        return bounded(self._readings_of(self._parse(value)))

    def _sample(self, value: bytes) -> Sample:
        if (data := self._from_protobuf(value)) is None:
            raise UnusualError
        return Sample(value, data, ProtobufCells(value, 0, data.DESCRIPTOR, _NAMING, _UNUSED).cells)

    def _readings_of(self, data: Any) -> Iterator[Reading]:
        has_data = False
        for resource in data.resource_metrics:
            if not resource.scope_metrics:
                self._take_older_scopes(resource)
            source = Identity.of_resource(resource.resource)
            for scope in resource.scope_metrics:
                scoped = source.in_scope(scope.scope)
                for metric in scope.metrics:
                    if not metric.name:
                        raise InputError("an OTLP metric has no name: are these logs or traces?")
                    has_data |= bool(metric.WhichOneof("data"))
                    if self._choice.wants(metric.name):
                        yield from self._metric_readings(metric, scoped)
        if not has_data:
            raise InputError("it holds no OTLP metric of a known type")

    def _metric_readings(self, metric: Any, scope: Identity) -> Iterator[Reading]:
        kind = metric.WhichOneof("data")
        if kind not in _PARTS:
            return
        data, identity = getattr(metric, kind), scope.of_metric(metric, kind)
        for point in data.data_points:
            key_of = identity.keys(point)
            time = point.time_unix_nano // 1000 if point.time_unix_nano else None
            is_missing = point.flags & _NO_RECORDED_VALUE
            for ending, number in self._parts(kind, data, point):
                yield Reading(key_of(ending), time, math.nan if is_missing else number)

    def _parts(self, kind: str, data: Any, point: Any) -> Parts:
        """A point's plain series, and what the rollups need besides."""
        for ending, number in _PARTS[kind](data, point):
            yield ending, number
            if self._needs_starts and ending.endswith((OTLP_COUNTER, "/rate")):
                yield ending + OTLP_START, float(point.start_time_unix_nano)
        if self._needs_buckets and kind.endswith("histogram"):
            buckets = list(_buckets(point, data.aggregation_temporality == _DELTA))
            yield from buckets
            if buckets:  # They share one start.
                yield buckets[0][0] + OTLP_START, float(point.start_time_unix_nano)

    def _take_older_scopes(self, resource: Any) -> None:
        """Moves instrumentation_library_metrics into scope_metrics.

        That is the field which OTLP used before 0.19, and it has the same encoding.
        """
        for field in self._unknown_fields(resource):
            if field.field_number != _OLDER_SCOPES or not isinstance(field.data, bytes):
                raise InputError(
                    f"an OTLP resource has only the unknown field {field.field_number}"
                )
            try:
                resource.scope_metrics.add().MergeFromString(field.data)
            except (self._decode_error, UnicodeDecodeError):
                raise InputError("not OTLP metrics, in protobuf or JSON") from None

    def _from_protobuf(self, value: bytes) -> Any:
        try:
            data = self._message.FromString(value)
        except (self._decode_error, UnicodeDecodeError):
            return None
        return data if data.resource_metrics else None

    def _parse(self, value: bytes) -> Any:
        # Protobuf comes first, since it starts with "\n{" when its first resource has 123 bytes.
        if (data := self._from_protobuf(value)) is not None:
            return data
        if not value.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise InputError("not OTLP metrics, in protobuf or JSON")
        return self._from_json(parse_json(value))

    def _from_json(self, document: Any) -> Any:
        if document.keys().isdisjoint({"resourceMetrics", "resource_metrics"}):
            raise InputError(f"no field 'resourceMetrics' among {quoted(list(document))}")
        for resource in objects(
            document.get("resourceMetrics") or document.get("resource_metrics") or []
        ):
            _rename_older_scopes(resource)
        data = self._message()
        try:
            return self._json_format.ParseDict(document, data, ignore_unknown_fields=True)
        except Exception as error:  # Besides ParseError, odd shapes raise many built-in errors.
            raise InputError(f"not OTLP metrics: {quoted(str(error))}") from None


def _rename_older_scopes(resource: dict[str, Any]) -> None:
    names = {name.replace("_", "").lower(): name for name in resource}
    if "scopemetrics" in names:
        return
    if older := names.get("instrumentationlibrarymetrics"):
        resource["scopeMetrics"] = scopes = objects(resource.pop(older))
        for scope in scopes:
            scope["scope"] = scope.get("instrumentationLibrary") or scope.get(
                "instrumentation_library"
            )
    elif unknown := names.keys() - {"resource", "schemaurl"}:
        raise InputError(f"no field 'scopeMetrics' among {quoted([names[n] for n in unknown])}")


def _gauge(data: Any, point: Any) -> Parts:
    yield "", _number(point)


def _sum(data: Any, point: Any) -> Parts:
    if data.aggregation_temporality == _DELTA:
        yield _rate("", _number(point), point)
    else:
        yield OTLP_COUNTER if data.is_monotonic else "", _number(point)


def _histogram(data: Any, point: Any) -> Parts:
    if data.aggregation_temporality == _DELTA:
        yield _rate("/count", point.count, point)
        if point.HasField("sum"):
            yield "/mean", point.sum / point.count if point.count else math.nan
    else:
        yield f"/count{OTLP_COUNTER}", point.count
        if point.HasField("sum"):
            yield f"/sum{OTLP_COUNTER}", point.sum


def _summary(data: Any, point: Any) -> Parts:
    yield f"/count{OTLP_COUNTER}", point.count
    yield f"/sum{OTLP_COUNTER}", point.sum
    for each in point.quantile_values:
        yield f"/q{each.quantile}", each.value


def _number(point: Any) -> float:
    kind = point.WhichOneof("value")
    return float(getattr(point, kind)) if kind else math.nan


def _rate(ending: str, amount: float, point: Any) -> tuple[str, float]:
    """Turns a delta into a rate a second, so that an odd interval does not look like a change."""
    if 0 < point.start_time_unix_nano < point.time_unix_nano:
        return f"{ending}/rate", amount * 1e9 / (point.time_unix_nano - point.start_time_unix_nano)
    return f"{ending}/delta", amount


def _buckets(point: Any, is_delta: bool) -> Parts:
    """Each bucket as a series, for rollups' quantiles. Its name's suffix holds its edges."""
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


_PARTS = {
    "gauge": _gauge,
    "sum": _sum,
    "histogram": _histogram,
    "exponential_histogram": _histogram,
    "summary": _summary,
}
