"""prime, and the workers that go on from its states."""

import json

import pytest

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.pipeline import Pipeline
from floc_stream.worker.primed.fit import fit_of, origin_of
from tests.support.admin import Admin
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import read_all
from tests.support.processes import run_cli
from tests.support.raw_events import orders
from tests.support.runs import run_to_end
from tests.support.waiting import wait_until

VALUES = fleet(series=8, length=2000)
SEAM = 1100


def write_history(path, values=VALUES, stop=SEAM):
    rows = (
        f"{key},{START + index},{value}\n"
        for key, series in values.items()
        for index, value in enumerate(series[:stop])
    )
    path.write_text("key,timestamp,value\n" + "".join(rows))
    return path


@pytest.fixture
def history(tmp_path):
    return write_history(tmp_path / "history.csv")


def prime(app, *flags):
    result = run_cli("prime", *app.flags, *flags)
    assert result.returncode == 0, result.stderr
    return result.stderr + result.stdout


def after_the_seam(values=VALUES, **settings):
    return [
        event for event in expected_events(values, **settings) if event["decided_index"] >= SEAM
    ]


def test_an_overlap_counts_once_with_rules_and_through_a_crash(app, history, tmp_path):
    (config := tmp_path / "floc.toml").write_text(
        'kinds = "all"\n[[rules]]\nmatch = "sensor-0"\nignore = true\n'
        '[[rules]]\nmatch = "sensor-1"\njump-bins = "3,30"\n'
    )
    app.produce(records(VALUES, 500, 1500))
    said = prime(app, history, "--config", config)
    assert "matches 7 of the 7 series" in said and "primed 7 series" in said
    assert read_all(app.brokers, app.output) == []

    worker = app.start("--config", config, "--checkpoint-interval", "1h")
    wait_until(app.events, "an event")
    worker.kill()
    app.produce(records(VALUES, 1500))
    log = run_to_end(app, "--config", config)
    own, rest = {"sensor-1": VALUES["sensor-1"]}, dict(list(VALUES.items())[2:])
    expected = after_the_seam(own, kinds="all", jump_bins="3,30") + after_the_seam(
        rest, kinds="all"
    )
    assert comparable(app.events()) == expected
    assert app.record_counts() == dict.fromkeys([*own, *rest], 2000)
    assert app.announced().keys() == {*own, *rest} and "late" not in log


def test_a_state_gives_way_only_to_a_history_that_knows_more(app, history, tmp_path):
    young, old = (dict(list(VALUES.items())[half]) for half in (slice(4), slice(4, None)))
    worker = app.start()
    app.produce([*records(young, SEAM - 3, SEAM), *records(old, 0, SEAM)])
    wait_until(lambda: sum(app.record_counts().values()) == 4 * (3 + SEAM), "the live states")

    assert "primed 4 series" in (said := prime(app, history)) and "4 kept the state" in said
    assert "primed 0 series" in (said := prime(app, history)) and "8 kept the state" in said
    wait_until(lambda: app.record_counts().keys() == old.keys(), "the young states to be deleted")
    app.produce(records(VALUES, SEAM, SEAM + 5))
    wait_until(lambda: app.record_counts() == dict.fromkeys(VALUES, SEAM + 5), "the history")

    # A day in another zone is of no use to this worker, so it must not give up its states for it.
    short = write_history(tmp_path / "short.csv", stop=50)
    said = prime(app, short, "--overwrite", "--timezone", "America/New_York")
    assert "primed 0 series" in said and "8 wait for a worker" in said
    worker.await_log("primed with --timezone America/New_York (not UTC)")
    app.produce(records(VALUES, SEAM + 5, SEAM + 6))
    wait_until(lambda: app.record_counts() == dict.fromkeys(VALUES, SEAM + 6), "a record")

    assert "primed 8 series" in prime(app, short, "--overwrite")
    wait_until(lambda: not app.record_counts(), "the states to be deleted")


def test_the_primed_topic_may_go_once_its_series_are_read(app, history):
    prime(app, history)
    app.produce(records(VALUES, SEAM, SEAM + 1))
    worker = app.start("--checkpoint-interval", "1h")
    wait_until(lambda: len(app.record_counts()) == 8, "the primed states to be saved at once")
    worker.kill()
    Admin(app.brokers).delete(f"{app.id}-{app.input}-primed")
    app.produce(records(VALUES, SEAM + 1))
    assert "-primed was deleted" in run_to_end(app)
    assert comparable(app.events()) == after_the_seam()


@pytest.mark.parametrize(
    ("primed", "running", "is_usable", "named"),
    [
        ({"timezone": "Europe/Paris"}, {"timezone": "Europe/Berlin"}, True, ""),
        ({"season": "none"}, {"season": "none", "timezone": "Asia/Tokyo"}, True, ""),
        ({}, {"timezone": "Europe/London"}, False, "--timezone UTC (not Europe/London)"),
        ({"wraps_at": 360}, {}, False, "--wraps-at 360.0 (not unset)"),
        ({}, {"kinds": "all"}, True, "--kinds jump,kink (not all)"),
        ({}, {"when": "running"}, False, "another method, bins, season, counter or context"),
    ],
)
def test_each_setting_that_differs_is_named(primed, running, is_usable, named):
    pools = (Pipeline(config_of_keywords(each)).table.pools[0] for each in (primed, running))
    assert fit_of(*map(origin_of, pools)) == (is_usable, named)


def test_names_that_differ_are_shown_and_other_columns_are_guessed(app, tmp_path):
    lines = (f"cpu,host=h{n} idle={90 + n} {START + 5000}000000000" for n in range(20))
    app.produce((None, line) for line in lines)
    named = {f"cpu;host=h{n}.example.com/idle": VALUES["sensor-0"] for n in range(20)}
    said = prime(
        app,
        write_history(tmp_path / "h.csv", named, 50),
        "--format",
        "influx",
        "--value-field",
        "idle",
    )
    assert "matches 0 of the 20 series" in said and "its own were guessed" in said
    host = said.split("in the topic:   cpu,host=")[1].split("/")[0]
    assert f"in the history: cpu;host={host}.example.com/idle" in said

    result = run_cli("prime", *app.flags, tmp_path / "h.csv")
    assert result.returncode == 2 and "Give the --format" in result.stderr


def test_rollups_go_on_from_history(app, tmp_path):
    every = list(orders(minutes=300, french_until=250))
    history, live = every[: len(every) * 245 // 275 - 300], every[len(every) * 200 // 275 :]
    (path := tmp_path / "orders.jsonl").write_text("\n".join(order for _, order in history))
    (whole := tmp_path / "all.jsonl").write_text("\n".join(order for _, order in every))
    flags = "--every", "1m", "--by", "country", "--measure", "count"
    app.produce(live)
    assert "matches 2 of the 2 series" in prime(app, path, *flags)

    app.start(*flags)
    events = wait_until(app.events, "the event")
    scanned = list(map(json.loads, run_cli("scan", whole, *flags).stdout.splitlines()))
    assert comparable(events) == comparable(scanned) and events[0]["index"] >= 245
