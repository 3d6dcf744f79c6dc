"""Workers announce their series, and `alert` counts them as `scan` does."""

import json

import pytest

from floc_stream.worker.durability.mark import MARK_KEY
from tests.support.admin import Admin
from tests.support.alerting import launch_alert
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import create_topic, produce, read_all
from tests.support.processes import run_cli
from tests.support.runs import run_to_end
from tests.support.waiting import wait_until

PATTERN = ("--label-pattern", "{host}/{metric}")


def readings(names, time=START):
    return [(name, json.dumps({"timestamp": time, "value": 1})) for name in names]


@pytest.mark.parametrize("flags", [(), ("--repartition", "--reorder-window", 0.2)])
def test_each_series_is_announced_once_with_its_labels_and_first_time(new_app, flags):
    app = new_app(partitions=2)
    app.produce(readings(["a/x", "b/x"]) + readings(["a/x", "a/y"], START + 5))
    worker = app.start(*PATTERN, *flags)
    wait_until(lambda: len(app.announced()) == 3, "three series")
    worker.stop()
    app.produce(readings(["a/x", "c/x"], START + 9))
    app.start(*PATTERN, *flags)
    wait_until(lambda: "c/x" in app.announced(), "the new series")
    assert {name: (each["labels"], each["since"]) for name, each in app.announced().items()} == {
        name: ({"host": name[0], "metric": name[2]}, START + seconds)
        for name, seconds in {"a/x": 0, "b/x": 0, "a/y": 5, "c/x": 9}.items()
    }
    assert len(read_all(app.brokers, app.series)) == 4
    assert app.events() == []


def test_stored_series_are_announced_after_an_upgrade_new_labels_or_a_lost_topic(new_app):
    app, names = new_app(partitions=1), {f"h{n % 7}/m{n}" for n in range(4500)}
    app.produce(readings(names))
    run_to_end(app)
    mark = json.loads(app.stored()[0, MARK_KEY])
    del mark["announced"]  # As an older release leaves it.
    produce(app.brokers, app.changelog, [(MARK_KEY, json.dumps(mark))])
    produce(app.brokers, app.series, [(name, None) for name in names])

    def announce_again(*flags):
        worker = app.start(*flags)
        wait_until(lambda: len(app.announced()) == len(names), "every series")
        return worker

    announce_again().kill()
    worker = app.start(*PATTERN)
    wait_until(lambda: all(each["labels"] for each in app.announced().values()), "the labels")
    worker.stop()
    Admin(app.brokers).recreate(app.series, 1, {"cleanup.policy": "compact"})
    announce_again(*PATTERN).stop()
    assert app.announced()["h1/m1"] == {
        "labels": {"host": "h1", "metric": "m1"},
        "since": None,
        "schema_version": 1,
    }


def test_a_crash_before_the_commit_loses_no_announcement(new_app):
    app = new_app(partitions=1)
    app.produce(readings("abc"))
    assert app.launch(module="tests.worker.crash_announcing").await_exit() == -9
    assert app.announced() == {}
    run_to_end(app)
    assert {name: each["since"] for name, each in app.announced().items()} == dict.fromkeys(
        "abc", START
    )


def test_a_reset_withdraws_the_series_that_it_forgets(new_app):
    app = new_app(partitions=1)
    app.produce(readings("abc"))
    run_to_end(app)
    assert run_cli("reset", *app.flags, "--to", "latest").returncode == 0
    app.produce(readings("cd", START + 1))
    run_to_end(app)
    assert {name: each["since"] for name, each in app.announced().items()} == dict.fromkeys(
        "cd", START + 1
    )


def test_someone_elses_topics_of_those_names_are_left_alone(new_app):
    app, values = new_app(partitions=1), fleet(series=1, length=700)
    create_topic(app.brokers, app.series, 1)
    create_topic(app.brokers, app.follow_ups, 1, {"cleanup.policy": "compact"})
    app.produce(records(values))
    log = run_to_end(app)
    assert log.count("Series are not announced") == log.count("Follow-ups are not published") == 1
    assert read_all(app.brokers, app.series) == read_all(app.brokers, app.follow_ups) == []
    assert comparable(app.events()) == expected_events(values)


def test_alert_gives_the_incidents_of_scan_though_it_starts_before_the_worker(new_app, tmp_path):
    app, grouping = new_app(partitions=1), ("--group-wait", 2)
    create_topic(app.brokers, app.output, 3)

    def rows(start, stop, count):
        for t in range(start, stop):
            for n in range(count):
                value = 5 + (n < 3 and t > 300) + (3 <= n < 5 and t > 800)
                yield f"a/m{n}", json.dumps({"timestamp": START + 60 * t, "value": value})

    def incidents():
        latest = {m.key(): m.value() for m in read_all(app.brokers, f"{app.output}-incidents")}
        return without_status(map(json.loads, latest.values()))

    def without_status(found):
        """The last incident is still open for `alert`, whose time goes on from its last event.

        Only `alert` has a page, and only `scan` knows of readings after the last follow-up.
        """
        ending = dict.fromkeys(["status", "resolved_at", "outcome", "url"])
        found = [each | ending | {"summary": each["summary"].split("; ")[:2]} for each in found]
        for each in found:
            each["suspects"] = [suspect | {"latest": None} for suspect in each["suspects"]]
        return sorted(found, key=lambda each: each["opened_at"])

    app.workers.append(alert := launch_alert(app.brokers, app.output, tmp_path, *grouping))
    alert.await_ready()
    app.start(*PATTERN)
    alert.await_log(f"reading {app.series}")
    alert.await_log(f"reading {app.follow_ups}")
    for number, (start, stop, count) in enumerate([(0, 500, 19), (500, 1000, 21)], 1):
        app.produce(rows(start, stop, count), transactional_id=app.id)
        wait_until(lambda number=number: len(incidents()) == number, "an incident")
    flags = ("--brokers", app.brokers, "--topic", app.input, *PATTERN, *map(str, grouping))
    scanned = without_status(
        map(json.loads, run_cli("scan", "--incidents", *flags).stdout.splitlines())
    )
    assert [each["summary"][1] for each in scanned] == [
        "3 of 19 series in host=a moved",
        "2 of 21 series in host=a moved",
    ]
    wait_until(lambda: incidents() == scanned, "the same incidents")
    assert alert.log.count("Read on it for alert") == alert.log.count("right to Read it") == 1
