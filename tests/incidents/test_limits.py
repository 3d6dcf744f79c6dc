"""A warning before a limit, from the readings to its incident, in `scan` and in a worker."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from jsonschema import validate

from benchmarks.limits import DAY, START, clock, wander
from floc_stream.cli.main import commands
from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.formats.registry.events import event_schema
from floc_stream.incidents.event import read_follow_up, seconds_of
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.worker.primed.topic import primed_states
from tests.support.driver import Driver

DAYS = clock(20, 30)
TIMES = (START + DAY * DAYS).round()
LIMIT = ("--kinds", "limit", "--limit", "100", "--warn-before", "3d")


def noisy(values):
    return (values + np.random.default_rng(0).normal(0, 0.2, DAYS.size)).round(3)


FILLS = noisy(55 + 3 * DAYS - 50 * (DAYS > 16))  # It is full on day 15, and cleaned on day 16.


def scan(folder, columns, *flags):
    pd.DataFrame({"timestamp": TIMES, **columns}).to_csv(folder / "disks.csv", index=False)
    result = CliRunner().invoke(commands, ["scan", str(folder / "disks.csv"), *flags])
    assert result.exit_code == 0, result.output
    return list(map(json.loads, result.stdout.splitlines()))


def day_of(timestamp):
    return (seconds_of(timestamp) - START) / DAY


def test_it_warns_and_then_wakes_someone_in_a_host_of_any_size(tmp_path):
    others = {f"other{number}": noisy(50 + number) for number in range(15)}
    (incident,) = scan(tmp_path, {"disk": FILLS, **others}, *LIMIT, "--incidents")
    warned, woken = incident["pages"]
    assert (warned["severity"], woken["severity"]) == ("warning", "critical")
    assert 11.8 < day_of(warned["at"]) < 12.4 and 14 < day_of(woken["at"]) < 14.7
    assert incident["outcome"] == "recovered" and 16 < day_of(incident["resolved_at"]) < 16.3
    validate(incident, json.loads(event_schema("incident.schema.json")))
    for event in incident["events"]:
        validate(event, json.loads(event_schema("change-event.schema.json")))


def test_a_worker_that_is_killed_again_and_again_pages_as_scan_does(tmp_path):
    (expected,) = scan(tmp_path, {"key": "disk", "value": FILLS}, *LIMIT, "--incidents")
    worker = Driver(tmp_path, kinds="limit", limit=100, warn_before="3d")
    for number, rows in enumerate(np.array_split(np.arange(DAYS.size), 13)):
        worker.send(
            [("disk", json.dumps({"timestamp": TIMES[row], "value": FILLS[row]})) for row in rows]
        )
        worker.checkpoint(states=number % 3)
        worker.start()
    worker.stop()
    follow_ups = [
        read_follow_up(json.dumps(each).encode(), 0.0).follow_up for each in worker.follow_ups()
    ]
    (incident,) = incidents_in(worker.events(), TIMES[-1], IncidentSettings(), (), follow_ups)
    assert [page.at for page in incident.pages] == [page["at"] for page in expected["pages"]]
    assert (incident.summary, incident.resolved_at) == (
        expected["summary"],
        expected["resolved_at"],
    )


def test_a_limit_alone_gives_no_new_kind(tmp_path):
    events = scan(tmp_path, {"disk": FILLS}, "--kinds", "all", "--limit", "100")
    earlier = json.loads(event_schema("change-event.scored.avsc"))["fields"]
    (kinds,) = (field["type"]["symbols"] for field in earlier if field["name"] == "type")
    assert events and {event["type"] for event in events} <= set(kinds)


@pytest.mark.parametrize("flags", [(), ("--given", "load")])
def test_a_stopped_machine_is_not_past_its_floor(tmp_path, flags):
    is_on = DAYS * 3 % 1 < 0.7
    oil, load = noisy(145 - 3 * DAYS) * is_on, (200 + 20 * np.sin(5 * DAYS)) * is_on
    columns = {"running": 1 * is_on, "oil": oil, "load": load}
    (event,) = scan(tmp_path, columns, *LIMIT, "--when", "running", *flags)
    assert (event["key"], event["direction"]) == ("oil", "down")
    assert 11.5 < day_of(event["timestamp"]) < 13


def test_a_rollup_is_warned_of(tmp_path):
    rollup = ("--measure", "sum", "--every", "1h")
    (event,) = scan(tmp_path, {"value": noisy(27.5 + 1.5 * DAYS)}, *LIMIT, *rollup)
    assert 11.5 < day_of(event["timestamp"]) < 12.5


@pytest.mark.parametrize("seed", range(6))
def test_a_flat_past_does_not_keep_it_from_becoming_critical(tmp_path, seed):
    level = (
        55
        + 7.5 * np.maximum(DAYS - 12, 0)
        + wander(np.random.default_rng(seed), DAYS.size, 20, 0.3)
    )
    flags = (*LIMIT[:-1], "2d", "--incidents")
    (incident,) = scan(tmp_path, {"tank": level}, *flags)
    assert 17.2 < day_of(incident["reached"]["critical"]) < 17.7  # It is full on day 18.


def test_a_warning_within_a_primed_history_is_given_again():
    config = config_of_keywords({"kinds": "limit", "limit": 100, "warn_before": "3d"})
    readings = Observations([b"disk"], np.zeros(DAYS.size, int), TIMES.astype(int) * 10**6, FILLS)
    history = Pipeline(config)
    assert len(history.process(readings[DAYS < 13])) == 1
    states = primed_states(history.table, np.array([0]))
    (event,) = Pipeline(config, load=lambda _: states).process(readings[(DAYS >= 13) & (DAYS < 14)])
    assert event.type == "limit" and day_of(event.timestamp) < 13.2
