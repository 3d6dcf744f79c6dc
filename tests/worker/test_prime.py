"""prime, and the workers that go on from its states."""

import json

import pytest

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


def test_a_running_app_keeps_its_states_unless_they_are_overwritten(app, history):
    first, second = (dict(list(VALUES.items())[half]) for half in (slice(4), slice(4, None)))
    worker = app.start()
    app.produce(records(first, SEAM - 50, SEAM))
    wait_until(lambda: len(app.record_counts()) == 4, "the cold states")

    assert "primed 4 series" in prime(app, history)
    assert "primed 0 series" in (said := prime(app, history)) and "8 kept the state" in said
    worker.await_log("has primed states of 4 series")
    app.produce(records(VALUES, SEAM, SEAM + 5))
    wanted = dict.fromkeys(first, 55) | dict.fromkeys(second, SEAM + 5)
    wait_until(lambda: app.record_counts() == wanted, "only the new series to be primed")

    # Other bins would be of no use to this worker, so it must not give up its states for them.
    prime(app, history, "--overwrite", "--jump-bins", "3,30")
    worker.await_log("has primed states of 8 series")
    app.produce(records(VALUES, SEAM + 5, SEAM + 6))
    wait_until(lambda: app.record_counts() == {k: n + 1 for k, n in wanted.items()}, "a record")

    prime(app, history, "--overwrite")
    wait_until(lambda: not app.record_counts(), "the states to be deleted")
    app.produce(records(VALUES, SEAM))
    app.drain()
    assert comparable(app.events()) == after_the_seam()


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
