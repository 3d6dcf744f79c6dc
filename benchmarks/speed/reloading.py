"""How long a worker with a million series stops reading when its rules change."""

import signal
import time

from confluent_kafka import Producer

from benchmarks.speed.arena import OURS, Arena
from benchmarks.speed.backlogs import PARTITIONS, as_json
from benchmarks.speed.figures import Sheet
from tests.support.waiting import wait_until

_RULES = {"a few": "sensor-1234*", "all": "*"}


def _pauses(arena: Arena) -> list[float]:
    """For each rule, the seconds from its reload until every partition has read a new record."""
    backlog, pauses = arena.fill(1_000_000, 2), []
    (config := arena.folder / "reloaded.toml").write_text("")
    producer = Producer({"bootstrap.servers": arena.brokers})
    with arena.once(OURS, backlog, "--config", config) as run:
        run.reach(backlog.records)
        for number, pattern in enumerate(_RULES.values(), 1):
            config.write_text(f'[[rules]]\nmatch = "{pattern}"\nmin-score = 80\n')
            run.process.send_signal(signal.SIGHUP)
            wait_until(lambda n=number: run.log.read_text().count("now apply") == n, "the reload")
            started = time.monotonic()
            for partition in range(PARTITIONS):
                key = b"probe-%d" % partition
                producer.produce(backlog.topic, as_json(number, [key], [0.0])[0], key, partition)
            producer.flush()
            pauses.append(run.reach(backlog.records + number * PARTITIONS).time - started)
    return pauses


def reload(arena: Arena, sheet: Sheet) -> None:
    few, every = arena.in_turn({"reload": lambda: _pauses(arena)})["reload"].T
    sheet.figures("A reload", "With a million series, most of whose states are unsaved.")
    sheet.figure("Reading pauses for a rule on a few series, seconds", few, most=2)
    sheet.figure("For a rule on all of them", every)
