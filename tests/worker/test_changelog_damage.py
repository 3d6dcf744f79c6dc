"""A changelog that has lost records, or that a newer release wrote."""

import json

import pytest

from floc_stream.engine.state import FORMAT_VERSION
from floc_stream.worker.durability.mark import MARK_KEY, STATE_PREFIX
from tests.support.admin import END, Admin
from tests.support.fleets import comparable, expected_events, fleet, records
from tests.support.kafka import produce, read_all
from tests.support.processes import run_cli
from tests.support.runs import follow_advice, refusal, run_to_end

VALUES = fleet(series=3)


@pytest.fixture
def app(new_app):
    return new_app(partitions=1)


def trim(app, before):
    admin = Admin(app.brokers)
    admin.configure(app.changelog, "cleanup.policy", "compact,delete")
    admin.trim(app.changelog, before)
    admin.configure(app.changelog, "cleanup.policy", "compact")


def assert_advice_works(app, message):
    earlier = len(app.events())
    follow_advice(app, message)
    run_to_end(app)
    assert comparable(app.events()[earlier:]) == expected_events(VALUES)
    assert app.record_counts() == dict.fromkeys(VALUES, 1500)


@pytest.mark.parametrize("fault", ["emptied", "recreated"])
def test_a_lost_changelog_is_refused_with_or_without_the_folder_until_a_reset(app, fault):
    app.produce(records(VALUES, stop=800))
    run_to_end(app)
    if fault == "emptied":
        trim(app, END)
    else:
        # A request that is waiting for one series must not hide the loss of all.
        assert run_cli("reset", *app.flags, "--key", "sensor-0").returncode == 0
        Admin(app.brokers).recreate(app.changelog, 1, {"cleanup.policy": "compact"})
    app.produce(records(VALUES, start=800))
    events = app.events()

    message = refusal(app.launch())
    assert f"{app.changelog} partition 0 was emptied or recreated" in message
    assert "emptied or recreated" in refusal(app.launch(data="fresh"))
    assert app.events() == events
    assert_advice_works(app, message)


def test_a_trimmed_changelog_is_refused_unless_the_folder_has_what_it_lost(app):
    quiet, *others = VALUES
    busy = {key: VALUES[key] for key in others}
    app.produce(records({quiet: VALUES[quiet]}))
    worker = app.start()
    app.drain()
    app.produce(records(busy, stop=800))
    app.drain()
    worker.stop()
    stored = read_all(app.brokers, app.changelog)
    trim(app, 1 + max(m.offset() for m in stored if m.key() == STATE_PREFIX + quiet.encode()))
    app.produce(records(busy, start=800))

    for _ in range(2):
        assert "was trimmed: it holds 2 of 3 series" in refusal(app.launch(data="fresh"))

    assert "its states were saved again" in run_to_end(app)
    assert "with 3 series" in run_to_end(app, data="fresh")
    assert comparable(app.events()) == expected_events(VALUES)


def test_a_state_or_mark_of_a_newer_format_is_refused_and_left_untouched(app):
    app.produce(records(VALUES, stop=800))
    run_to_end(app)
    app.produce(records(VALUES, start=800))
    stored, events, newer = app.stored(), app.events(), FORMAT_VERSION + 1
    key = STATE_PREFIX + b"sensor-0"
    state = newer.to_bytes(2, "little") + stored[0, key][2:]
    mark = json.dumps({"version": newer, "unknown": "layout"})

    def assert_refused(data):
        before = [message.offset() for message in read_all(app.brokers, app.changelog)]
        assert f"format version {newer}" in refusal(app.launch(data=data))
        assert [message.offset() for message in read_all(app.brokers, app.changelog)] == before
        assert app.events() == events

    produce(app.brokers, app.changelog, [(key, state)])
    assert_refused("data")

    # Not even a request to start over may delete what this release cannot read.
    Admin(app.brokers).recreate(app.changelog, 1, {"cleanup.policy": "compact"})
    produce(app.brokers, app.changelog, [(key, stored[0, key]), (MARK_KEY, mark)])
    assert run_cli("reset", *app.flags, "--to", "earliest").returncode == 0
    assert_refused("fresh")
