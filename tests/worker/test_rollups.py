"""Rollups on a real broker."""

import json
import shlex
import time

from tests.support.processes import run_cli
from tests.support.raw_events import START, orders, pod_lines
from tests.support.status import scrape
from tests.support.waiting import wait_until

COUNT = ("--every", "1m", "--by", "country", "--measure", "count")


def printed(*arguments):
    result = run_cli(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def scanned(app, *flags):
    lines = printed("scan", "--brokers", app.brokers, "--topic", app.input, *flags).splitlines()
    return list(map(json.loads, lines))


def last_flags(app):
    """Those of the last command that `inspect` prints."""
    lines = printed("inspect", "--brokers", app.brokers, "--topic", app.input).splitlines()
    words = shlex.split(lines[-1])
    return words[words.index("--app-id") + 2 :]


def test_the_command_of_inspect_gives_the_events_of_scan_through_a_kill_and_a_reset(app):
    rows = list(orders())
    app.produce(rows[:9000])
    flags = last_flags(app)
    assert flags == ["--format", "json", *COUNT, "--kinds", "all"]
    app.produce([("bad", "not json")])
    first = app.start(*flags)
    app.drain()
    first.kill()
    app.delete_data()
    app.produce(rows[9000:])
    worker = app.start(*flags)
    app.drain()
    expected = scanned(app, *flags)
    wait_until(lambda: len(app.events()) >= len(expected), "the events")
    assert "jump" in {event["type"] for event in expected if "FR" in event["key"]}
    assert app.events() == expected
    assert len(app.dead_letters()) == 1
    assert "--repartition" not in worker.log
    worker.stop()

    printed("reset", *app.flags, "--to", "earliest")
    app.start(*flags)
    wait_until(lambda: len(app.events()) >= 2 * len(expected), "the events again")
    assert sorted(map(json.dumps, app.events())) == sorted(map(json.dumps, expected * 2))


def test_orders_that_all_stop_are_a_jump_though_no_record_follows(app):
    worker = app.start("--every", "1s", "--measure", "count", "--lateness", "2s")
    now = time.time()
    # With one key, three of the partitions never get a record.
    rows = list(orders(250, seconds_a_minute=1, start=now - 250))
    app.produce(("shop", value) for _, value in rows)
    (event,) = wait_until(app.events, "the jump")
    assert (event["key"], event["direction"]) == ("count[1s]", "down")
    assert event["before"]["level"] > 50 and event["after"]["level"] < 5
    assert scrape(worker)["floc_records_total", "late"] == 0


def test_a_steady_loss_of_late_records_is_logged_with_the_remedy(new_app):
    app = new_app(partitions=1)
    times = (START + 10 * step - 600 * (step > 100 and step % 4 == 3) for step in range(4000))
    app.produce((None, json.dumps({"timestamp": time, "country": "DE"})) for time in times)
    app.start(*COUNT).await_log("--lateness")


def test_grouping_by_an_id_is_logged_and_the_worker_goes_on(app):
    app.produce(orders())
    worker = app.start("--every", "1m", "--by", "order_id", "--measure", "count")
    worker.await_log("groups by order_id. Group by a label that has fewer values")
    app.drain()
    worker.stop()


def test_inspect_notices_pods_names(app):
    app.produce((None, line) for line in pod_lines(hours=1))
    flags = " ".join(last_flags(app))
    assert flags == "--format influx --every 1m --by service --measure mean --kinds all"


def test_inspect_notices_a_histogram(app):
    def sample(step, bound):
        labels = {"__name__": "http_seconds_bucket", "le": bound, "service": "cart"}
        moment = f"2026-01-01T00:{step:02}:00Z"
        return {
            "timestamp": moment,
            "value": str(step),
            "name": labels["__name__"],
            "labels": labels,
        }

    app.produce((None, json.dumps(sample(n, le))) for n in range(30) for le in ("0.5", "+Inf"))
    assert "--every 1m --by service --measure p99 --min-change 50%" in " ".join(last_flags(app))
