"""Recovery, restarts and idleness."""

import os
import re
import time
import urllib.request
from functools import partial

import numpy as np
from confluent_kafka import Producer

from benchmarks.speed import backlogs
from benchmarks.speed.arena import FAUST, OURS, Arena
from benchmarks.speed.backlogs import PARTITIONS, Backlog
from benchmarks.speed.figures import Sheet
from benchmarks.speed.runs import Run
from tests.support.kafka import create_topic
from tests.support.processes import free_port
from tests.support.waiting import wait_until

_FAUST_STATES = 200_000
_IDLE_SECONDS = 10


def _longest_health_check(run: Run, port: int, is_done) -> float:
    """Ask /healthz until `is_done`. Once the port is open, a failure raises."""
    wait_until(lambda: "status at" in run.log.read_text(), "the HTTP port")
    longest = 0.0
    while not is_done():
        asked = time.monotonic()
        urllib.request.urlopen(f"http://127.0.0.1:{port}/healthz", timeout=30).close()
        longest = max(longest, time.monotonic() - asked)
        time.sleep(0.05)
    return longest


def _ours(arena: Arena, backlog: Backlog) -> list[float]:
    """Seconds to stop, to recover and to restart; records replayed; the slowest health check."""
    port, seconds, longest, replayed = free_port(), [], [], 0
    with arena.app() as app:
        with arena.start(OURS, backlog, app, "--web-port", port) as run:
            run.reach(backlog.records)
            asked = time.monotonic()
            run.process.terminate()

            def has_saved() -> bool:
                return run.log.read_text().count("released ") == PARTITIONS

            longest.append(_longest_health_check(run, port, has_saved))
            run.process.wait()
            seconds.append(time.monotonic() - asked)
        for _ in ("empty", "intact"):
            with arena.start(OURS, backlog, app, "--web-port", port, data="other") as run:

                def replays(run: Run = run) -> list[str]:
                    return re.findall(r"read (\d+) changelog", run.log.read_text())

                longest.append(
                    _longest_health_check(run, port, lambda: len(replays()) == PARTITIONS)
                )
                seconds.append(time.monotonic() - run.started)
                replayed = sum(map(int, replays()))
                run.stop()
    return [*seconds, replayed, max(longest)]


def _first_record(arena: Arena, contender: str, backlog: Backlog, states: int = 0) -> float:
    """Seconds from the launch, with `states` in stock Faust's changelog."""
    with arena.app() as app:
        if states:
            config = {"cleanup.policy": "compact"}
            changelog = create_topic(arena.brokers, f"{app}-states-changelog", PARTITIONS, config)
            producer = Producer({"bootstrap.servers": arena.brokers})
            for number, key in enumerate(backlogs.series_keys(states)):
                producer.produce(changelog, os.urandom(arena.state_bytes), key)
                if number % 50_000 == 0:
                    producer.flush()
            producer.flush()
        with arena.start(contender, backlog, app) as run:
            return run.reach(1).time - run.started


def _idle_share(arena: Arena, backlog: Backlog) -> float:
    with arena.once(OURS, backlog) as run:
        run.reach(backlog.records)
        time.sleep(2)
        before = run.cpu()
        time.sleep(_IDLE_SECONDS)
        return 100 * (run.cpu() - before) / _IDLE_SECONDS


def starts(arena: Arena, sheet: Sheet) -> None:
    large, small = arena.fill(1_000_000, 1), arena.fill(1000, 10)
    states = int(_FAUST_STATES * arena.scale)
    found = arena.in_turn(
        {
            "large": partial(_ours, arena, large),
            "stock recovery": partial(_first_record, arena, FAUST, small, states),
            "stock start": partial(_first_record, arena, FAUST, small),
            "start": partial(_first_record, arena, OURS, small),
            "idle": partial(_idle_share, arena, small),
        }
    )
    stop, recovery, restart, replayed, health = np.transpose(found["large"])
    ours, stock = large.series / recovery, states / (found["stock recovery"] - found["stock start"])
    sheet.figures(
        "Recovery and starts",
        f"Ours recovers {large.series:,} states, its start-up included. Stock Faust recovers "
        f"{states:,}, its start-up taken off. A start lasts from the launch to the first record.",
    )
    sheet.figure("Recovery into an empty folder, states a second", ours)
    sheet.figure("Stock Faust's recovery, states a second", stock)
    sheet.figure("Ours over it", ours / stock, least=10)
    sheet.figure("Restart with the folder intact, seconds", restart)
    sheet.figure("Changelog records that it replays", replayed, most=0)
    sheet.figure("A stop that saves every state, seconds", stop)
    sheet.figure("The slowest `/healthz` answer during all these, seconds", health)
    sheet.figure("Start, seconds", found["start"])
    sheet.figure("Start over stock Faust's", found["start"] / found["stock start"], most=3)
    sheet.figure("Idle, percent of a core", found["idle"], most=3)
