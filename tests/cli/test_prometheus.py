"""scan and prime on Prometheus' query API: a real server, and a mock for what one rarely does."""

import json
import threading
import time
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from floc_stream import Fleet
from floc_stream.cli.input.scan_settings import RangeSettings
from floc_stream.cli.input.sources import QuerySource
from floc_stream.engine.config import config_of_keywords
from floc_stream.errors import FlocError
from floc_stream.files.settings import FileSettings
from floc_stream.prometheus import history
from floc_stream.prometheus.samples import is_selector
from floc_stream.prometheus.settings import PrometheusSettings
from tests.support.fleets import fleet
from tests.support.processes import run_cli
from tests.support.prometheus import backfill, prometheus
from tests.support.runs import run_to_end

VALUES = fleet(series=5, length=3000)
KEPT = 2200  # The rest is live data.
TIMES = (time.time() // 3600 - 30) * 3600 + 7 + 30 * np.arange(3000)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    backfill(
        folder,
        (
            f'load{{host="{key}",job="a,b"}} {value} {moment:.0f}\n'
            for key, series in VALUES.items()
            for moment, value in zip(TIMES[:KEPT], series, strict=False)
        ),
    )
    # So low that the pages have to shrink.
    with prometheus(folder, "--query.max-samples=2000") as address:
        yield address


def summaries(stop, first=0):
    events = [
        event
        for key, series in VALUES.items()
        for event in Fleet().update(
            [f"load,host={key},job=a\\,b"] * stop, TIMES[:stop], series[:stop]
        )
    ]
    return sorted((e.summary, e.decided_index) for e in events if e.decided_index >= first)


def scan(url, *flags):
    result = run_cli("scan", "--prometheus", url, *flags)
    return list(map(json.loads, result.stdout.splitlines())), result


def read(url, query="load", days=2, **settings):
    chosen = PrometheusSettings.parse({"prometheus": url, "query": query, **settings})
    now, remarks = int(time.time()) * 10**6, []
    wanted = history.Range(now - int(days * 86400e6), now)
    return list(history.read_history(chosen, wanted, remarks.append, lambda *_: None)), remarks


def test_a_selector_gives_its_own_samples_once(url):
    events, result = scan(
        url, "--query", "load", "--query", 'load{host="sensor-0"}', "--from", "4w"
    )
    assert sorted((e["summary"], e["decided_index"]) for e in events) == summaries(KEPT)
    assert f"{5 * KEPT:,} used, 0 missing, 0 late" in result.stderr
    assert events[0]["labels"]["job"] == "a,b"


def test_a_context_s_field_is_queried_too_or_taken_from_a_label(url):
    config = config_of_keywords({"given": ["load"], "mode": "job"})
    query = PrometheusSettings.parse({"prometheus": url, "query": "vector(1)"})
    source = QuerySource(
        query, RangeSettings.parse({"from": "2d"}), FileSettings().for_context(config)
    )
    keys = {key for _, batch in source.batches(config, True) for key in batch.keys}
    assert keys == {b"value"} | {
        f"{n},host={key}".encode() for n in ("load", "job") for key in VALUES
    }


def test_an_expression_is_read_at_a_step(url):
    events, result = scan(f"{url}/api/v1/", "--query", "max(load)", "--from", "2d")
    assert "read max(load) at a --step of 1m" in result.stderr
    assert {event["key"] for event in events} == {"value"}


def test_two_queries_that_lose_their_metrics_name_are_two_series(url):
    queries = ["sum by (job) (rate(load[5m]))", "max by (job)\n  (load)"]
    pages, _ = read(url, queries)
    found = {key.name: key.labels for page in pages for key in page.keys}
    assert found == {
        "sum by (job) (rate(load[5m])),job=a\\,b": {"job": "a,b"},
        "max by (job) (load),job=a\\,b": {"job": "a,b"},
    }


def test_a_series_that_an_earlier_query_gives_is_not_dropped_in_silence(url):
    _, remarks = read(url, ["load", "load offset 1m"])
    assert any("series of load offset 1m that load also gives" in line for line in remarks)


def test_many_samples_are_read_at_a_step(url, monkeypatch):
    monkeypatch.setattr(history, "_MOST_RAW_SAMPLES", 1000)
    pages, remarks = read(url, days=28)
    times = np.concatenate([p.times[p.series == p.keys.index(pages[0].keys[0])] for p in pages])
    assert remarks == ["read load at a --step of 5m"] and set(np.diff(times)) == {300e6}
    assert abs(len(times) - KEPT / 10) <= 2


def test_rollups_of_a_query(url):
    flags = "--every", "5m", "--by", "job", "--measure", "mean"
    events, _ = scan(url, "--query", "load", "--from", "2d", *flags)
    assert events and {event["key"] for event in events} == {"mean(load)[5m],job=a\\,b"}


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--query", "rate(load"], "refuses --query: "),
        (["--query", "absent_metric"], "has no samples of absent_metric from "),
        (["--query", "max(load)", "--step", "raw"], "needs a plain selector"),
        ([], "needs a --query"),
        (["--query", "load", "--from", "yesterday"], "nor an age such as 4w"),
        (["--query", "load", "--sheet", "a"], "--sheet does not apply to a query"),
    ],
)
def test_a_mistake_is_named(url, flags, said):
    _, result = scan(url, *flags)
    assert result.returncode == 2 and said in result.stderr


def test_a_worker_goes_on_from_prometheus(url, app):
    def sample(key, index):
        labels = {"__name__": "load", "host": key, "job": "a,b"}
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(TIMES[index]))
        value = str(VALUES[key][index])
        return key, json.dumps(
            {"timestamp": moment, "value": value, "name": "load", "labels": labels}
        )

    app.produce(sample(key, index) for index in range(KEPT - 300, 3000) for key in VALUES)
    source = "--prometheus", url, "--query", "load", "--from", "4w"
    result = run_cli("prime", *source, *app.flags, "--format", "prometheus")
    assert "matches 5 of the 5 series" in result.stderr, result.stderr
    run_to_end(app, "--format", "prometheus")
    assert sorted((e["summary"], e["decided_index"]) for e in app.events()) == summaries(3000, KEPT)


@contextmanager
def mock(answer):
    """`answer` is given the request's headers, and returns a status and a JSON value."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, content = answer(self.headers)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(content, indent=1).encode())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def matrix(**more):
    now = int(time.time())
    values = [[now - 30, "+Inf"], [now - 20.5, "NaN"], [now - 10, "-1e3"]]
    result = [
        {"metric": {"__name__": "h"}, "histograms": [[now, {}]]},
        {"metric": {}, "values": values},
    ]
    return 200, {"status": "success", "data": {"resultType": "matrix", "result": result}, **more}


def test_warnings_odd_values_and_a_passing_failure():
    answers = iter([(502, "bad gateway"), matrix(warnings=["a store is down"], isPartial=True)])
    with mock(lambda _: next(answers)) as address:
        (page,), remarks = read(address, days=0.001)
    np.testing.assert_equal(page.values, [np.inf, np.nan, -1000])
    assert np.diff(page.times).tolist() == [9_500_000, 10_500_000]
    assert all(any(w in line for line in remarks) for w in ("store is down", "partial", "native"))


@pytest.mark.parametrize("way", ["url", "flags", "token"])
def test_logins_are_sent_and_never_shown(way):
    wanted = "Bearer s3cret" if way == "token" else f"Basic {b64encode(b'ann:s3cret').decode()}"
    settings = {
        "url": {},
        "flags": {"prometheus_username": "ann", "prometheus_password": "s3cret"},
        "token": {"prometheus_token": "s3cret"},
    }[way]

    def answer(headers):
        tenants = {headers["X-Scope-OrgID"], headers["THANOS-TENANT"]}
        is_known = headers["Authorization"] == wanted and tenants == {"team"}
        return matrix() if is_known else (401, {"status": "error", "error": wanted})

    with mock(answer) as address:
        url = f"http://{'ann:s3cret@' * (way == 'url')}{address}"
        assert read(url, days=0.001, prometheus_tenant="team", **settings)[0]
        with pytest.raises(FlocError, match="refuses access") as refusal:
            read(url, days=0.001, **settings)
    assert "s3cret" not in str(refusal.value) and wanted not in str(refusal.value)


def test_a_page_that_is_no_api_and_a_limit_that_no_page_fits():
    with mock(lambda _: (200, "<html>")) as address, pytest.raises(FlocError, match="is --prom"):
        read(address)
    for error in ("would load too many samples", "more than -search.maxSamplesPerQuery=9 samples"):
        answer = 422, {"status": "error", "error": error}
        with mock(lambda _, a=answer: a) as address, pytest.raises(FlocError, match="fewer series"):
            read(address)


def test_which_queries_are_selectors():
    assert all(map(is_selector, ["up", '{job="}"}', "a:b {x=~'\\'{'} "]))
    assert not any(map(is_selector, ["", "a + b", 'a{x="1"} / b{x="1"}', "a offset 1h", "sum(a)"]))
