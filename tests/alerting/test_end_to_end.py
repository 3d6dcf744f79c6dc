"""From readings to a phone: a worker, `alert` and a real Alertmanager."""

import json

import numpy as np

from floc_stream.kafka.places import EventPlace
from tests.support.alerting import Alertmanager, launch_alert
from tests.support.fleets import START
from tests.support.kafka import read_all
from tests.support.processes import run_cli
from tests.support.waiting import wait_until

DRIFT_FROM, DIP, KILLED_AT, END = 600, range(900, 1020), 1000, 3000


def readings(start, stop):
    """A tank that begins to fill, and a pump that dips for two hours."""
    minutes, noise = np.arange(END), np.random.default_rng(0).normal(size=(2, END))
    drift = 0.1 * (minutes - DRIFT_FROM).clip(0)
    values = {"tank": 50 + drift + noise[0], "pump": 80 - 20 * np.isin(minutes, DIP) + noise[1]}
    for minute in range(start, stop):
        for key, series in values.items():
            yield key, json.dumps({"timestamp": START + 60 * minute, "value": series[minute]})


def test_a_drift_pages_twice_and_a_dip_recovers_though_the_worker_is_killed(new_app, tmp_path):
    app = new_app(partitions=1)

    def told(key, status="firing"):
        alerts = {each["fingerprint"]: each for each in manager.told(status)}.values()
        return [each for each in alerts if each["annotations"]["summary"].startswith(key)]

    def pages_in(incidents):
        return {each["id"]: each["pages"] for each in map(json.loads, incidents)}

    with Alertmanager(tmp_path) as manager:
        worker = app.start()
        alert = launch_alert(app.brokers, app.output, tmp_path, "--alertmanager", manager.url)
        app.workers.insert(0, alert)
        alert.await_ready()
        app.produce(readings(0, KILLED_AT), transactional_id=app.id)
        wait_until(lambda: told("tank") and told("pump"), "both pages")
        assert [each["labels"]["severity"] for each in told("tank")] == ["warning"]

        app.produce(readings(KILLED_AT, KILLED_AT + 10))
        worker.kill()
        app.produce(readings(KILLED_AT + 10, END))
        app.start()
        wait_until(lambda: len(told("tank")) > 1 and told("pump", "resolved"), "what came of them")
        assert [each["labels"]["severity"] for each in told("tank")] == ["warning", "critical"]
        (dip,) = told("pump", "resolved")
        assert dip["annotations"]["outcome"] == "recovered"

    app.drain()
    flags = ("--brokers", app.brokers, "--topic", app.input, "--group-wait", "0.5")
    scanned = pages_in(run_cli("scan", "--incidents", *flags).stdout.splitlines())
    published = [message.value() for message in read_all(app.brokers, f"{app.output}-incidents")]
    assert pages_in(published) == scanned and len(scanned) == 2
    assert json.loads(published[-1])["url"] in {each["generatorURL"] for each in manager.told()}

    events = {
        (message.partition(), message.offset()): json.loads(message.value())
        for message in read_all(app.brokers, app.output)
    }
    named = {
        place: json.loads(message.value())["change"]
        for message in read_all(app.brokers, app.follow_ups)
        if (place := EventPlace.in_headers_of(message))
    }
    assert named == {place: each["ends"] or each["id"] for place, each in events.items()}
