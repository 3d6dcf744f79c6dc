"""Rates and quantiles of what the OpenTelemetry SDK exports, against what it was given."""

import json
import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation
from opentelemetry.sdk.resources import Resource

from floc_stream.cli.main import commands
from floc_stream.engine.gathering import NO_STAMP
from floc_stream.engine.marks import LaneMark
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Records
from floc_stream.formats.settings import FormatSettings
from tests.support.metric_producers import POD, otlp_json
from tests.support.rollups import NOW, START, as_values

DELTA, CUMULATIVE = AggregationTemporality.DELTA, AggregationTemporality.CUMULATIVE
both_temporalities = pytest.mark.parametrize("temporality", [DELTA, CUMULATIVE], ids=str)
MINUTES = 16


def exports(work, temporality, restarts=(), resource=None, is_exponential=True, minutes=MINUTES):
    """Calls work(meter, second) at the start of each 10 s, and exports at its end.

    The SDK's clock is replaced, so the start times are its own choice.
    """
    requests, now = [], 0

    def clock():
        return (START + now) * 10**9 + 123_456_789  # As a float, it is rounded.

    aggregation = {Histogram: ExponentialBucketHistogramAggregation()} if is_exponential else {}
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("opentelemetry.sdk.metrics") and hasattr(module, "time_ns"):
                patches.enter_context(patch.object(module, "time_ns", clock))
        for second in range(0, minutes * 60, 10):
            if not second or second in restarts:
                temporalities = dict.fromkeys([Counter, Histogram], temporality)
                reader = InMemoryMetricReader(temporalities, aggregation)
                source = Resource(resource or {"service.name": "cart"})
                meter = MeterProvider([reader], source, shutdown_on_exit=False).get_meter("shop")
            now = second + (second in restarts)  # A restart takes a second.
            work(meter, second)
            now = second + 10
            if data := reader.get_metrics_data():
                requests.append(encode_metrics(data))
    return requests


def points(request):
    for metric in request.resource_metrics[0].scope_metrics[0].metrics:
        yield from getattr(metric, metric.WhichOneof("data")).data_points


def rolled(requests, **table):
    """Each series' values by minute. They are the same if a worker crashes now and then."""
    rollups = RollupSettings.parse({"rollups": [{"every": "1m"} | table]}).resolve()
    settings, count = FormatSettings(format="otlp").for_rollups(rollups), len(requests)
    values = [request.SerializeToString() for request in requests]
    times, offsets = np.full(count, NOW), np.arange(count)
    records = Records("otlp", 0, offsets, times, [None] * count, values, [()] * count)
    decoded = build_decoder(settings).decode(records)
    assert not decoded.rejected

    def run(crashes):
        closed, start, stored = [], LaneMark(resume=0, published=0), None
        for stop in crashes:
            stage = Rollups(rollups, settings.naming, stored)
            lane = stage.open_lane(start)
            while lane.position < stop:
                end = min(lane.position + 7, stop)
                some = decoded.observations.of_offsets(lane.position, end)
                stage.add(lane, some, np.full(len(some), NO_STAMP), NOW)
                lane.position = end
                closed += iter(stage.release, None)
            assert not stage.counts.late
            (start,), stored = stage.mark()
        return as_values(closed)

    found, by_series = run([count]), {}
    assert run([*range(11, count, 11), count]) == found
    for (name, second), value in found.items():
        by_series.setdefault(name.removesuffix("[1m]"), {})[second // 60] = value
    assert max(map(len, by_series.values())) >= MINUTES - 6
    return by_series


def rate_of(metric, temporality):
    return f"rate({metric}/rate)" if temporality == DELTA else f"rate({metric})"


def steady(meter, second):
    meter.create_counter("requests").add(100)


@both_temporalities
@pytest.mark.parametrize("resource", [None, POD], ids=["short", "cut"])
def test_the_rate_of_a_sum(temporality, resource):
    found = rolled(exports(steady, temporality, resource=resource), measure="rate")
    assert found == {
        rate_of("requests", temporality): pytest.approx(dict.fromkeys(range(1, 13), 10.0))
    }


def test_deltas_with_no_start_are_spread_since_the_last_one():
    requests = exports(steady, DELTA)
    for request in requests:
        for point in points(request):
            point.start_time_unix_nano = 0
    found = rolled(requests, measure="rate")
    assert found == {"rate(requests/delta)": pytest.approx(dict.fromkeys(range(1, 13), 10.0))}


def test_a_counter_whose_start_is_its_first_sample_adds_nothing_by_it():
    """That is how the Collector passes on a counter that has run for an unknown time."""

    def work(meter, second):
        steady(meter, second)
        if second == 300:
            meter.create_counter("requests").add(10**9, {"scraped": True})

    requests = exports(work, CUMULATIVE)
    for request in requests[30:]:
        [*_, point] = points(request)
        point.start_time_unix_nano = next(points(requests[30])).time_unix_nano
    found = rolled(requests, measure="rate")
    assert found == {"rate(requests)": pytest.approx(dict.fromkeys(range(1, 13), 10.0))}


@both_temporalities
def test_a_ratio_of_errors_that_are_rare_and_of_a_new_kind_each_time(temporality):
    def work(meter, second):
        steady(meter, second)
        if second % 120 == 20:
            meter.create_counter("errors").add(6 if second < 480 else 18, {"code": second // 240})

    ending = "/rate" if temporality == DELTA else "/counter"
    ratio = {"name": "ratio", "match": f"errors*{ending}", "over": "requests*", "measure": "rate"}
    expected = {n: (n % 2 == 0) * (0.01 if n < 8 else 0.03) for n in range(1, 13)}
    assert rolled(exports(work, temporality), **ratio) == {"ratio": pytest.approx(expected)}


@both_temporalities
def test_a_restart_is_seen_though_the_count_is_higher_after_it(temporality):
    def work(meter, second):
        meter.create_counter("requests").add(6060 if second == 320 else 60)

    found = rolled(exports(work, temporality, restarts=[320]), measure="rate")
    expected = dict.fromkeys(range(1, 13), 6.0) | {5: 106.0}
    assert found == {rate_of("requests", temporality): pytest.approx(expected)}


def test_a_delta_histogram_has_a_rate_of_its_count_and_none_of_its_mean():
    requests = exports(lambda meter, _: meter.create_histogram("wait").record(3), DELTA)
    expected = pytest.approx(dict.fromkeys(range(1, 13), 0.1))
    assert rolled(requests, measure="rate") == {"rate(wait/count/rate)": expected}


def latencies(second):
    """The spikes are in new buckets, and widen the range so that the scale falls."""
    usual = np.random.default_rng(second).uniform(10, 20, 20)
    spike = {200: [90.0] * 5, 440: [5000.0] * 5, 560: [0.0] * 5, 680: [700.0] * 5}
    return [*usual.tolist(), *spike.get(second, [])]


def record_latencies(meter, second):
    histogram = meter.create_histogram("wait")
    for value in latencies(second):
        histogram.record(value)


def true_quantile(minute, share):
    """An interval's values are in the window of its export, 10 s after they were recorded."""
    seconds = range(60 * minute - 10, 60 * minute + 50, 10)
    return np.quantile([v for s in seconds for v in latencies(s)], share, method="higher")


@both_temporalities
@pytest.mark.parametrize("restarts", [(), (440, 680)])
def test_quantiles_of_exponential_histograms(temporality, restarts):
    requests = exports(record_latencies, temporality, restarts=restarts)
    assert len({point.scale for request in requests for point in points(request)}) >= 3
    found = rolled(requests, measure=["p50", "p99"])
    assert len(found) == 2  # A delta histogram's mean and count are none of its values.
    for name, share in (("p50(wait)", 0.5), ("p99(wait)", 0.99)):
        expected = {minute: true_quantile(minute, share) for minute in range(1, 15)}
        assert found[name] == pytest.approx(expected, rel=0.05)


def test_a_histogram_with_no_start_resets_as_a_whole():
    """The slow bucket has 5 before the restart and 5 after it, so only the others show a reset."""

    def work(meter, second):
        for value in [7] * 20 + [900] * 5 * (second in (200, 440)):
            meter.create_histogram("wait").record(value)

    requests = exports(work, CUMULATIVE, restarts=[440], is_exponential=False)
    for request in requests:
        for point in points(request):
            point.start_time_unix_nano = 0
    found = rolled(requests, measure="p99")["p99(wait)"]
    assert [minute for minute, value in found.items() if value > 750] == [3, 7]


def test_buckets_that_are_split_with_no_reset_do_not_count_their_past_again():
    def work(meter, second):
        for value in [900 if second < 120 else 7] * 20:
            meter.create_histogram("wait").record(value)

    requests = exports(work, CUMULATIVE, is_exponential=False)
    for request in requests[50:]:
        for point in points(request):
            point.explicit_bounds[list(point.explicit_bounds).index(750)] = 800
    found = rolled(requests, measure="p99")["p99(wait)"]
    assert [minute for minute, value in found.items() if value > 10] == [1, 2]


@both_temporalities
def test_scan_finds_a_tripled_error_ratio_and_a_spike_in_a_new_bucket(tmp_path, temporality):
    random = np.random.default_rng(0)

    def work(meter, second):
        meter.create_counter("requests").add(int(random.poisson(1000)))
        meter.create_counter("errors").add(int(random.poisson(20 if second < 240 * 60 else 60)))
        for value in [*random.uniform(10, 20, 3).tolist(), *[5000] * (second == 250 * 60)]:
            meter.create_histogram("wait").record(value)

    path, config = tmp_path / "otlp.jsonl", tmp_path / "floc.toml"
    path.write_bytes(b"\n".join(map(otlp_json, exports(work, temporality, minutes=265))))
    config.write_text("""rollups = [
        {every = "1m", measure = "rate", match = "errors*", over = "requests*", name = "ratio"},
        {every = "1m", measure = "p99", match = "wait*"},
    ]""")
    flags = "--config", str(config), "--only-rollups", "--kinds", "jump,spike"
    output = CliRunner().invoke(commands, ["scan", str(path), *flags], catch_exceptions=False)
    events = list(map(json.loads, output.stdout.splitlines()))
    [jump] = [event for event in events if event["type"] == "jump"]
    levels = jump["before"]["level"], jump["after"]["level"]
    assert (jump["key"], levels) == ("ratio", pytest.approx((0.02, 0.06), rel=0.1))
    assert {event["key"] for event in events} == {"ratio", "p99(wait)[1m]"}
