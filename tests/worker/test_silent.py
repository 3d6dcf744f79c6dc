"""Silent series on a real broker: told once, through a crash, though they are only on disk."""

import json

from tests.support.fleets import START
from tests.support.processes import run_cli
from tests.support.status import scrape
from tests.support.waiting import wait_until

FLAGS = ("--kinds", "silent", "--cache-mb", 0.02, "--label-pattern", "{site}/*")


def rounds(numbers, start, stop):
    for second in range(start, stop, 10):
        for number in numbers:
            yield f"north/{number}", json.dumps({"timestamp": START + second, "value": 1})


def test_series_on_disk_fall_silent_once_and_come_back(new_app):
    app = new_app(partitions=1)
    app.produce(rounds(range(30), 0, 400))
    worker = app.start(*FLAGS)
    app.drain()
    worker.kill()
    app.produce(rounds(range(3), 400, 800))
    worker = app.start(*FLAGS)
    wait_until(lambda: len(app.events()) == 27, "the silent series")
    assert scrape(worker)["floc_events_total", "silent"] == 27
    worker.kill()
    app.delete_data()
    app.produce(rounds(range(10), 800, 1200))
    worker = app.start(*FLAGS)
    app.drain()
    worker.stop()

    begun = {event["key"]: event for event in app.events() if not event["ends"]}
    ended = {event["key"]: event["ends"] for event in app.events() if event["ends"]}
    assert len(app.events()) == 27 + 7
    assert begun.keys() == {f"north/{number}" for number in range(3, 30)}
    assert ended == {f"north/{number}": begun[f"north/{number}"]["id"] for number in range(3, 10)}
    assert begun["north/5"]["labels"] == {"site": "north"}


def test_hosts_that_have_partitions_to_themselves_are_told_once(new_app):
    app = new_app(partitions=12)
    app.produce(rounds(range(6), 0, 400))
    worker = app.start("--kinds", "silent")
    app.drain()
    app.produce(rounds(range(3), 400, 800))
    wait_until(lambda: len(app.events()) == 3, "the silent hosts")
    worker.kill()
    # A backlog silences nothing.
    app.produce(rounds(range(3), 800, 20_000))
    worker = app.start("--kinds", "silent")
    app.drain()
    app.produce(rounds(range(2), 20_000, 20_400))
    wait_until(lambda: len(app.events()) >= 4, "one more")
    worker.stop()

    assert sorted(event["key"] for event in app.events()) == [f"north/{n}" for n in range(2, 6)]
    scan = run_cli("scan", "--brokers", app.brokers, "--topic", app.input, "--kinds", "silent")
    assert {json.loads(line)["id"] for line in scan.stdout.splitlines()} == {
        event["id"] for event in app.events()
    }
