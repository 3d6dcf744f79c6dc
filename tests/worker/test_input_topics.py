"""Input topics that are recreated, trimmed, grown, or unlike each other."""

import signal

from confluent_kafka import Producer

from tests.support.admin import Admin
from tests.support.fleets import comparable, expected_events, fleet, records
from tests.support.kafka import TIMEOUT, create_topic, produce, read_all
from tests.support.runs import follow_advice, refusal, run_to_end


def test_a_recreated_input_is_refused_running_or_stopped_until_a_reset(new_app):
    app, values = new_app(partitions=1), fleet(series=3, seed=1)
    app.produce(records(fleet(series=3), stop=600))
    worker = app.start()
    app.drain()
    earlier = app.events()

    # A running worker's lookups could have the broker create the topic, ahead of us.
    worker.process.send_signal(signal.SIGSTOP)
    Admin(app.brokers).recreate(app.input, 1)
    worker.process.send_signal(signal.SIGCONT)
    assert f"topic {app.input} was deleted" in refusal(worker)

    app.produce(records(values))  # Longer than the old topic, so the old offset exists in it.
    for data in ("data", "fresh"):
        message = refusal(app.launch(data=data))
        assert f"input topic {app.input} was recreated" in message
    assert app.events() == earlier

    follow_advice(app, message)
    run_to_end(app)
    assert comparable(app.events()[len(earlier) :]) == expected_events(values)
    assert app.record_counts() == dict.fromkeys(values, 1500)


def test_records_deleted_before_they_were_read_are_reported(new_app):
    app, values = new_app(partitions=1), fleet(series=1)
    app.produce(records(values, stop=500))
    worker = app.start()
    app.drain()

    # An open transaction keeps the worker from reading on.
    blocker = Producer({"bootstrap.servers": app.brokers, "transactional.id": app.id})
    blocker.list_topics(app.input, timeout=TIMEOUT)
    blocker.init_transactions(TIMEOUT)
    blocker.begin_transaction()
    blocker.produce(app.input, key="blocker", value="{}")
    assert blocker.flush(TIMEOUT) == 0
    app.produce(records(values, start=500))
    Admin(app.brokers).trim(app.input, 601)
    blocker.abort_transaction(TIMEOUT)
    app.drain()
    worker.stop()

    (letter,) = app.dead_letters()
    assert "offsets 500 to 600 were skipped" in letter["reason"]
    assert letter["source"] == {"topic": app.input, "partition": 0, "offset": 500}
    assert "offsets 500 to 600 were skipped" in worker.log
    assert app.record_counts() == {"sensor-0": 1400}


def test_two_workers_share_unlike_topics_and_take_up_new_partitions(new_app):
    app = new_app(partitions=2)
    other = create_topic(app.brokers, f"{app.id}-other", 3)
    inputs = {app.input: fleet(seed=2), other: fleet(seed=3)}
    workers = [app.launch("--input", other, data=data) for data in ("first", "second")]
    for topic, values in inputs.items():
        produce(app.brokers, topic, records(values, stop=700))
    for worker in workers:
        for topic in inputs:
            worker.await_log(f"took {topic} partition")
    for topic, values in inputs.items():
        produce(app.brokers, topic, records(values, start=700))
    app.drain(list(inputs))

    Admin(app.brokers).grow(app.input, 4)
    added = {f"added-{key}": series for key, series in fleet(seed=4).items()}
    app.produce(records(added))
    assert {m.partition() for m in read_all(app.brokers, app.input)} == {0, 1, 2, 3}
    inputs[app.input] |= added
    app.drain(list(inputs))
    for worker in workers:
        worker.stop()

    events = app.events()
    for topic, values in inputs.items():
        found = [event for event in events if event["source"]["topic"] == topic]
        assert comparable(found) == expected_events(values)
    assert app.record_counts() == dict.fromkeys(inputs[app.input], 1500)
    assert any("now has 4 partitions, up from 2" in worker.log for worker in workers)
