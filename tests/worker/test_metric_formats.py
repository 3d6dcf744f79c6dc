"""A worker finds a planted change in each metric format."""

import numpy as np
import pytest

from tests.support.fleets import START, comparable, expected_events
from tests.support.metric_producers import POD, WRITERS, OtelProcess, otlp_gauge, otlp_json
from tests.support.runs import run_to_end
from tests.support.waiting import wait_until

CHANGE = 400
VALUES = np.round(np.random.default_rng(0).normal(20, 1, 600) + 8 * (np.arange(600) >= CHANGE), 3)
NAMES = {
    "influx": "env,host=a,room=big hall/temp",
    "telegraf": "env,host=a,room=big hall/temp",
    "prometheus": "temp,instance=a:9100,job=node",
    "home-assistant": "sensor.hall",
    "senml": "dev1:temp,unit=Cel",
}


def events_of(new_app, format, values):
    app = new_app(partitions=1)
    app.produce((None, value) for value in [b"junk", *values])
    worker = app.start("--format", format)
    app.drain()
    worker.stop()
    assert [letter["source"]["offset"] for letter in app.dead_letters()] == [0]
    return app.events()


@pytest.mark.parametrize("format", WRITERS)
def test_a_planted_jump_is_found(new_app, format):
    values = [WRITERS[format](START + index, value) for index, value in enumerate(VALUES.tolist())]
    events = events_of(new_app, format, values)
    assert [(event["type"], event["onset_index"]) for event in events] == [("jump", CHANGE)]
    assert comparable(events) == expected_events({NAMES[format]: VALUES})


def test_otlp_changes_are_found_and_a_counter_that_resets_stays_quiet(new_app):
    steady = np.random.default_rng(1).poisson(100, len(VALUES)).tolist()
    values = []
    for index, value in enumerate(VALUES.tolist()):
        if index in (0, 300):
            process = OtelProcess()
        process.meter.create_gauge("temp").set(value)
        process.meter.create_counter("steady").add(steady[index])
        process.meter.create_counter("faster").add(steady[index] + 100 * (index >= CHANGE))
        request = process.export(START + index)
        values.append(request.SerializeToString() if index % 2 else otlp_json(request))
    events = sorted(events_of(new_app, "otlp", values), key=lambda event: event["key"])
    found = [(event["key"].split("@")[0], event["type"], event["onset_index"]) for event in events]
    assert found == [("faster", "jump", CHANGE), ("temp", "jump", CHANGE)]
    assert events[0]["key"].endswith("/counter")
    assert events[0]["size"] == pytest.approx(100, rel=0.3)


def test_otlp_labels_cross_the_repartition_topic_and_outlive_a_restart(new_app):
    app, other = new_app(partitions=1), {"service.name": "cart"}
    flags = "--format", "otlp", "--kinds", "silent", "--repartition", "--reorder-window", 0.2
    records = [otlp_gauge(START + n, 1.5, resource) for n in range(60) for resource in (POD, other)]
    app.produce((None, record) for record in records)
    run_to_end(app, *flags)
    assert sorted((each["labels"] for each in app.announced().values()), key=len) == [other, POD]
    app.produce((None, otlp_gauge(START + n, 1.5, other)) for n in range(60, 400))
    app.start(*flags)
    (event,) = wait_until(app.events, "the silence")
    assert (event["type"], event["labels"]) == ("silent", POD)
