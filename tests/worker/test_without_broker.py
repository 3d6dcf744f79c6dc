"""The worker's path from record bytes to event bytes and saved states, through restarts."""

import json

import numpy as np
import pytest

from floc_stream.worker.durability.mark import CONFIG_KEY, decode_config
from tests.support.driver import Driver
from tests.support.fleets import START, comparable, expected_events, fleet, records


def by_series(records):
    return sorted(records, key=lambda record: record["key"])


@pytest.mark.parametrize("seed", range(3))
def test_a_kill_after_any_partial_checkpoint_loses_and_repeats_nothing(tmp_path, seed):
    random, values = np.random.default_rng(seed), fleet(series=6, length=1000, seed=seed)
    rows, worker = list(records(values)), Driver(tmp_path)
    rows[1000:1000] = [("sensor-0", "not json")]
    for start in range(0, len(rows), 400):
        worker.send(rows[start : start + 400])
        if random.random() < 0.7:
            worker.checkpoint(states=random.integers(0, 6))
        if random.random() < 0.5:
            worker.start()
    worker.stop()
    (tmp_path / "undisturbed").mkdir()
    undisturbed = Driver(tmp_path / "undisturbed")
    undisturbed.send(rows)
    undisturbed.stop()

    assert comparable(worker.events()) == expected_events(values) != []
    assert by_series(worker.follow_ups()) == by_series(undisturbed.follow_ups())
    changes = {event["id"] for event in worker.events() if not event["ends"] and not event["eases"]}
    assert changes <= {each["change"] for each in worker.follow_ups()}
    assert [letter["source"]["offset"] for letter in worker.dead_letters()] == [1000]
    assert worker.record_counts() == dict.fromkeys(values, 1000)
    assert worker.committed.announced.keys() == {key.encode() for key in values}


def test_a_silence_is_told_once_and_ended_by_a_later_worker(tmp_path):
    def readings(seconds, *keys):
        return [
            (key, json.dumps({"timestamp": START + second, "value": second % 7}))
            for second in seconds
            for key in keys
        ]

    worker = Driver(tmp_path, kinds="silent")
    for rows in (
        readings(range(100), "a", "b"),
        readings(range(100, 300), "a"),
        readings(range(300, 400), "a"),
        readings(range(400, 410), "a", "b"),
    ):
        worker.send(rows)
        worker.stop()
        worker.start()

    gone, back = worker.events()
    assert (gone["key"], gone["direction"], gone["source"]) == ("b", "down", None)
    assert (back["ends"], back["source"]["offset"]) == (gone["id"], 501)
    assert [(each["change"], each["status"]) for each in worker.follow_ups()] == [
        (gone["id"], status) for status in ("open", "open", "open", "recovered")
    ]


def test_ignored_series_and_planned_records_leave_no_state_and_no_event(tmp_path):
    values = {key: [20.0] * 300 + [25.0] * 100 for key in ("pump", "test-rig", "valve")}
    window = {"match": "valve", "from": START + 300, "lasts": "1h"}
    worker = Driver(tmp_path, rules=[{"match": "test-*", "ignore": True}], windows=[window])
    worker.send(records(values))
    worker.stop()

    assert [event["key"] for event in worker.events()] == ["pump"]
    assert worker.record_counts() == {"pump": 400, "valve": 300}


def test_a_rules_severity_is_in_its_series_events_and_in_the_stored_config(tmp_path):
    worker = Driver(tmp_path, rules=[{"match": "freezer", "severity": "critical"}])
    worker.send(records({key: [20.0] * 300 + [25.0] * 100 for key in ("freezer", "hall")}))
    worker.stop()

    severities = {event["key"]: event["min_severity"] for event in worker.events()}
    assert severities == {"freezer": "critical", "hall": None}
    (rule,) = decode_config(dict(worker.committed.changelog)[CONFIG_KEY]).pipeline.rules
    assert rule.severity == "critical"


def test_only_a_change_after_publish_from_has_follow_ups(tmp_path):
    early, late = ([20.0] * first + [25.0] * 100 + [20.0] * (700 - first) for first in (300, 600))
    worker = Driver(tmp_path, publish_from=START + 500)
    worker.send(records({"early": early, "late": late, "steady": [20.0] * 800}))
    worker.stop()

    (jump, _), follow_ups = worker.events(), worker.follow_ups()
    assert {(each["key"], each["change"]) for each in follow_ups} == {("late", jump["id"])}
    assert (follow_ups[0]["status"], follow_ups[-1]["status"]) == ("open", "recovered")
