import json
import re
import sys

import pytest
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData
from opentelemetry.sdk.metrics import Counter, Histogram
from opentelemetry.sdk.metrics.export import AggregationTemporality

from floc_stream.engine.naming import OTLP_COUNTER
from floc_stream.errors import FlocError
from floc_stream.formats.settings import FormatSettings
from tests.support.decoding import NOW, read, reason
from tests.support.metric_producers import OtelProcess, otlp_json, otlp_request

T = 1_700_000_000


def values(record, **settings):
    """By name, less the digest."""
    found = read("otlp", record, **settings)
    return {re.sub("#[0-9a-f]{12}", "", name): value for name, _, value in found}


def document(**metric):
    scopes = [{"metrics": [{"name": "m", **metric}]}]
    return json.dumps({"resourceMetrics": [{"scopeMetrics": scopes}]}).encode()


def test_protobuf_and_json_agree():
    request = otlp_request(T, 21.5)
    record = request.SerializeToString()
    assert read("otlp", record) == read("otlp", b"\n" + otlp_json(request))
    assert {time for _, time, _ in read("otlp", record)} == {T}
    assert values(record) == {
        "temp,ids=[1, 2],room=hall@service.name=pump": 21.5,
        "strokes@service.name=pump/counter": 3,
        "wait@service.name=pump/count/counter": 1,
        "wait@service.name=pump/sum/counter": 2,
    }
    assert list(values(record, value_field=("temp",)).values()) == [21.5]
    assert FormatSettings(format="otlp").counter_suffix == OTLP_COUNTER


def test_deltas_become_rates_and_means():
    deltas = dict.fromkeys([Counter, Histogram], AggregationTemporality.DELTA)
    process = OtelProcess(preferred_temporality=deltas)
    process.meter.create_counter("strokes").add(30)
    process.meter.create_up_down_counter("queue").add(-2)
    wait = process.meter.create_histogram("wait")
    wait.record(1)
    wait.record(4)
    assert values(process.export(T, interval=10).SerializeToString()) == {
        "strokes@service.name=pump/rate": 3,
        "queue@service.name=pump": -2,
        "wait@service.name=pump/count/rate": 0.2,
        "wait@service.name=pump/mean": 2.5,
    }


@pytest.mark.parametrize(
    ("kind", "point", "expected"),
    [
        ("gauge", {"asInt": "0", "later": 1, "exemplars": [{"spanId": "0a" * 8}]}, {"m": 0}),
        ("gauge", {"asDouble": 1, "flags": 1}, {"m": None}),
        ("gauge", {"asDouble": "NaN"}, {"m": None}),
        ("gauge", {}, {"m": None}),
        ("sum", {"asInt": "5"}, {"m/delta": 5}),
        ("exponentialHistogram", {"sum": 0}, {"m/count/delta": 0, "m/mean": None}),
        (
            "summary",
            {"count": "2", "sum": 3, "quantileValues": [{"quantile": 0.99, "value": 4}]},
            {"m/count/counter": 2, "m/sum/counter": 3, "m/q0.99": 4},
        ),
    ],
)
def test_points(kind, point, expected):
    record = document(**{kind: {"aggregationTemporality": 1, "dataPoints": [point]}})
    assert values(record) == expected
    assert {time for _, time, _ in read("otlp", record)} == {NOW}


def name_of(attributes, metric="m", **process_options):
    process = OtelProcess(**process_options)
    process.meter.create_gauge(metric).set(1, attributes)
    ((name, _, _),) = read("otlp", process.export(T).SerializeToString())
    return name


def test_names_are_stable_short_and_distinct():
    # Stored states and users' rules depend on this very digest.
    name = "m,a=1,b=2@service.name=pump#56c0284e297d"
    assert name_of({"a": 1, "b": 2}) == name_of({"b": 2, "a": 1}) == name
    names = [
        name_of({"a": 1}),
        name_of({"a": "1"}),
        name_of({"a": 1}, scope="other"),
        name_of({}, metric="m/counter"),
        *(name_of({"a": "\0" + "x" * 5000 + end}) for end in "12"),
        *(name_of({}, resource={"process.command_line": "x" * 5000 + end}) for end in "12"),
    ]
    assert len(set(names)) == len(names)
    assert all(len(name) < 200 and name.isprintable() for name in names)
    assert not any(name.endswith(OTLP_COUNTER) for name in names)


def test_protobuf_that_starts_like_json():
    metric = {"name": "m" * 104, "gauge": {"data_points": [{"as_double": 2}]}}
    data = MetricsData(resource_metrics=[{"scope_metrics": [{"metrics": [metric]}]}])
    assert data.SerializeToString().startswith(b"\n{")
    assert list(values(data.SerializeToString()).values()) == [2]


def test_other_signals_and_shapes_are_rejected():
    traces = TracesData(resource_spans=[{"scope_spans": [{"spans": [{"trace_id": b"\xff" * 16}]}]}])
    assert "not OTLP metrics" in reason("otlp", traces.SerializeToString())
    assert "resourceLogs" in reason("otlp", b'{"resourceLogs": []}')
    assert "not OTLP metrics" in reason("otlp", document(gauge={"dataPoints": 1}))
    assert "nested" in reason("otlp", b'{"a":' * 5000)


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry.proto.metrics.v1.metrics_pb2", None)
    with pytest.raises(FlocError, match=r"floc-stream\[otlp\]"):
        read("otlp", b"")
