"""Rollups of files, as a user asks for them."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from tests.support.raw_events import START, orders, pod_lines

COUNT = ("--every", "1m", "--by", "country", "--measure", "count")


def invoke(path, *flags):
    return CliRunner().invoke(commands, ["scan", str(path), *map(str, flags)])


def scan(path, *flags):
    result = invoke(path, *flags)
    assert result.exit_code == 0, (result.output, result.exception)
    return list(map(json.loads, result.stdout.splitlines()))


def written(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp() - START


@pytest.mark.parametrize("ending", ["jsonl", "csv", "parquet"])
def test_orders_that_stop_are_a_jump(tmp_path, ending):
    path, rows = tmp_path / f"orders.{ending}", [value for _, value in orders()]
    frame = pd.DataFrame(map(json.loads, rows))
    if ending == "jsonl":
        written(path, rows)
    else:
        getattr(frame, f"to_{ending}")(path, index=False)
    (event,) = scan(path, *COUNT)
    assert (event["key"], event["labels"]) == ("count[1m],country=FR", {"country": "FR"})
    assert (event["type"], event["after"]["level"]) == ("jump", 0)
    assert seconds(event["onset_timestamp"]) == 250 * 60


def test_a_file_that_is_dated_in_the_future_gives_the_same_change(tmp_path):
    later = 20_000 * 86400
    rows = [value for _, value in orders(start=START + later)]
    (event,) = scan(written(tmp_path / "orders.jsonl", rows), *COUNT)
    assert event["key"] == "count[1m],country=FR"
    assert seconds(event["onset_timestamp"]) == later + 250 * 60


def test_a_label_that_no_record_has_is_an_error(tmp_path):
    path = written(tmp_path / "orders.jsonl", [value for _, value in orders(10)])
    result = invoke(path, "--every", "1m", "--by", "contry", "--measure", "count")
    assert "a label or a field called contry" in str(result.exception)


def test_grouping_by_an_id_is_refused_at_the_limit(tmp_path):
    path = written(tmp_path / "orders.jsonl", [value for _, value in orders()])
    result = invoke(path, "--every", "1m", "--by", "order_id", "--measure", "count")
    assert "groups by order_id. Group by a label that has fewer values" in str(result.exception)


def test_healthy_rollouts_are_quiet_and_a_slow_one_is_an_incident(tmp_path):
    path = written(tmp_path / "pods.lp", pod_lines(slow_from=9))
    flags = "--every", "1m", "--by", "service", "--measure", "mean", "--measure", "p99"
    (incident,) = scan(path, *flags, "--kinds", "all", "--incidents")
    assert incident["labels"] == {"service": "cart"}
    assert 0 <= seconds(incident["reached"]["warning"]) - 45 * 3600 <= 15 * 60


def test_the_config_files_rollups_are_watched_beside_the_plain_series(tmp_path):
    path = written(tmp_path / "pods.lp", pod_lines(hours=7, slow_from=1))
    table = ["[[rollups]]", 'name = "slowest"', 'every = "1m"', 'measure = "max"']
    config = written(tmp_path / "floc.toml", table)
    both = {event["key"] for event in scan(path, "--config", config, "--kinds", "jump,silent")}
    assert "slowest" in both and len(both) == 11
    assert {event["key"] for event in scan(path, "--config", config, "--only-rollups")} == {
        "slowest"
    }


@pytest.mark.parametrize("temporality", [1, 2], ids=["delta", "cumulative"])
@pytest.mark.parametrize("kind", ["histogram", "exponentialHistogram"])
def test_a_quantile_of_otlp_histograms(tmp_path, kind, temporality):
    random, lines = np.random.default_rng(0), []
    bounds = 2 ** (np.arange(-40, 17) / 8)
    totals = np.zeros(len(bounds) + 1, int)
    for minute in range(300):
        values = random.uniform(0.05, 0.25 if minute < 250 else 1.98, 500)
        totals = totals * (temporality == 2) + np.bincount(bounds.searchsorted(values), None, 58)
        point = {"timeUnixNano": str((START + 60 * minute) * 10**9), "count": int(totals.sum())}
        if kind == "histogram":
            point |= {"explicitBounds": bounds.tolist(), "bucketCounts": totals.tolist()}
        else:
            point |= {"scale": 3, "positive": {"offset": -41, "bucketCounts": totals.tolist()}}
        points = {"aggregationTemporality": temporality, "dataPoints": [point]}
        scope = {"metrics": [{"name": "http.duration", kind: points}]}
        lines.append(json.dumps({"resourceMetrics": [{"scopeMetrics": [scope]}]}))
    (event,) = scan(written(tmp_path / "otlp.jsonl", lines), "--every", "1m", "--measure", "p99")
    assert event["key"] == "p99(http.duration)[1m]"
    levels = event["before"]["level"], event["after"]["level"]
    assert levels == pytest.approx((0.248, 1.96), rel=0.09)  # A bucket's width.


def test_names_that_are_gone_each_evening_become_no_news(tmp_path):
    random, rows = np.random.default_rng(0), []
    for host in range(8):
        rows.append((f"db{host}", np.arange(0, (8.5 if host == 0 else 10) * 86400, 120)))
    for day, place in np.ndindex(10, 6):
        first, last = day * 86400 + 3600 * random.uniform([7, 14], [11, 19])
        rows.append((f"job{day}x{place}", np.arange(first, last, 120)))
    lines = sorted(
        (time, f"load,host={name} value={random.normal(20):.2f} {int(START + time) * 10**9}")
        for name, times in rows
        for time in times
    )
    path = written(tmp_path / "hosts.lp", [line for _, line in lines])
    found = scan(path, "--kinds", "silent", "--incidents")
    later = [each["labels"] for each in found if seconds(each["opened_at"]) > 3 * 86400]
    assert later == [{"host": "db0"}]
