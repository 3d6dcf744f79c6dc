"""A context in the worker: through kills, however the topic is keyed, and from primed states."""

import json
import signal

import numpy as np
import pytest

from floc_stream.engine.events import rfc3339
from tests.support.driver import Driver
from tests.support.fleets import START
from tests.support.kafka import create_topic, produce, unique
from tests.support.processes import run_cli
from tests.support.runs import refusal

MINUTES = 1500
SENSORS = ("flow", "current")
FIELDS = {"key_field": ["line", "pump"], "value_field": SENSORS}
PEERS = {"peers": True, "by": ["line"], "every": "3m"}
FLAGS = (
    *("--key-field", "line", "--key-field", "pump", "--value-field", "flow"),
    *("--value-field", "current", "--when", "running", "--mode", "recipe"),
    *("--peers", "--by", "line", "--every", "3m", "--warmup", 50),
)


def readings(lines=3, pumps=6):
    """Pumps that stop now and then, and share their line's demand. Each line's first one fails."""
    random, rows = np.random.default_rng(0), []
    for minute in range(MINUTES):
        recipe = "AB"[minute // 600 % 2]
        for line, pump in np.ndindex(lines, pumps):
            is_running = (minute + 37 * pump) % 240 >= 30
            flow = is_running * (100 + 20 * (recipe == "B") + 10 * np.sin(minute / 40 + line))
            fault = 1.3 if pump == 0 and 800 + 100 * line < minute < 1300 else 1
            row = {"timestamp": START + 60 * minute, "line": f"l{line}", "pump": f"p{pump}"}
            row |= {"running": is_running, "recipe": recipe}
            row["flow"] = round(flow + random.normal(0, 0.5), 2)
            row["current"] = round(0.4 * flow * fault + random.normal(0, 0.3), 2)
            rows.append(row)
    return rows


ROWS = readings()
RECORDS = [(None, json.dumps(row)) for row in ROWS]
FAULTY = {f"l{line}/p0/current" for line in range(3)}


def in_order(events, without=()):
    bare = [{name: event[name] for name in event if name not in without} for event in events]
    return sorted(bare, key=lambda event: (event["key"], event["timestamp"], event["type"]))


@pytest.mark.parametrize(
    "context",
    [{}, {"mode": "recipe", "given": ["flow"], "settle": 60}, {"mode": "recipe", **PEERS}],
    ids=str,
)
def test_kills_with_few_states_saved_change_nothing(tmp_path, context):
    def driver(name):
        (tmp_path / name).mkdir()
        return Driver(tmp_path / name, FIELDS, when="running", warmup=50, **context)

    random, worker, undisturbed = np.random.default_rng(1), driver("killed"), driver("undisturbed")
    for start in range(0, len(RECORDS), 1001):
        worker.send(RECORDS[start : start + 1001])
        worker.checkpoint(states=random.integers(0, 12))
        if random.random() < 0.5:
            worker.start()
    worker.stop()
    undisturbed.send(RECORDS)
    undisturbed.stop()

    assert in_order(worker.events()) == in_order(undisturbed.events())
    assert {event["key"] for event in worker.events()} >= FAULTY
    follow_ups = (sorted(map(str, each.follow_ups())) for each in (worker, undisturbed))
    assert next(follow_ups) == next(follow_ups)
    assert worker.record_counts() == undisturbed.record_counts()
    assert not [key for key in worker.committed.announced if key.endswith(b"/running")]


def test_a_checkpoint_saves_whole_cohorts_and_no_more_of_them_than_it_must(tmp_path):
    worker = Driver(tmp_path, FIELDS, when="running", **PEERS)
    worker.send(RECORDS[:500])
    worker.checkpoint(states=5)
    sensors = [key for key in worker.record_counts() if key.endswith("/flow")]
    assert sorted(sensors) == [f"l0/p{pump}/flow" for pump in range(6)]


def of_pumps(minutes, pumps, **fields):
    """Records of one line's pumps, whose sensors read a little noise."""
    return [
        (None, json.dumps(ROWS[18 * (30 + minute % 10)] | place | fields))
        for minute in minutes
        for place in ({"timestamp": START + 60 * minute, "pump": f"p{pump}"} for pump in pumps)
    ]


def test_a_state_and_a_group_expire_only_with_the_last_series_that_needs_them(tmp_path):
    def stored_after_expiry():
        worker.checkpoint(states=100)
        worker.expire()
        assert worker.record_counts().keys() == set(map(bytes.decode, table().keys))
        worker.start()
        return worker.record_counts().keys()

    def table():
        return worker.partition.pipeline.table

    worker = Driver(tmp_path, FIELDS, when="running", **PEERS)
    worker.send(of_pumps(range(10), range(2)))
    worker.pass_time(2 * worker.job.worker.expire_after)
    # One pump goes on, with no news of its state, and too briefly for a window to close.
    worker.send(of_pumps([10], [0], running=None))
    assert stored_after_expiry() == {
        *(f"l0/p0/{field}" for field in (*SENSORS, "running")),
        *(f"peers({sensor}),line=l0" for sensor in SENSORS),
    }
    worker.pass_time(2 * worker.job.worker.expire_after)
    assert not stored_after_expiry()

    worker.send(of_pumps(range(20, 30), range(2)))
    worker.stop()
    assert worker.record_counts()["l0/p1/flow"] == 10


@pytest.mark.parametrize("key", ["l0/p0/flow", "l0/p0/running", "peers(flow),line=l0"])
def test_a_stopped_unit_is_still_known_to_be_so_after_a_reset(tmp_path, key):
    def send(minutes):
        """The first pump stands still for a while, and sends its state only when that changes."""
        records = []
        for minute in minutes:
            own = {"flow": 0, "current": 0} if 150 <= minute < 350 else {}
            own["running"] = {0: True, 150: False, 350: True}.get(minute)
            records += of_pumps([minute], [0], **own) + of_pumps([minute], range(1, 6))
        worker.send(records)
        worker.stop()

    worker = Driver(tmp_path, FIELDS, when="running", warmup=20, **PEERS)
    send(range(200))
    before = worker.record_counts()
    worker.reset(key)
    assert worker.record_counts() == before | {key: 0}

    send(range(200, 400))
    assert worker.record_counts()[key] > 0
    assert worker.events() == []  # Were it judged while it stood, its start would be a jump.


def test_a_misspelt_field_is_logged_once(tmp_path, caplog):
    worker = Driver(tmp_path, FIELDS, when="runing")
    for start in range(0, 9000, 3000):
        worker.send(RECORDS[start : start + 3000])
        worker.end_interval()
    assert len([each for each in caplog.messages if "runing" in each]) == 1


def test_primed_workers_on_an_unkeyed_topic_give_the_events_of_scan(app, tmp_path):
    seam, history, config = len(ROWS) // 2, tmp_path / "history.csv", tmp_path / "floc.toml"
    by_pump = sorted(ROWS[:seam], key=lambda row: row["pump"])
    lines = [ROWS[0], *(row.values() for row in by_pump)]
    history.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    config.touch()
    primed = run_cli("prime", history, *app.flags, *FLAGS)
    assert primed.returncode == 0, primed.stderr
    flags = (*FLAGS, "--reorder-window", 1, "--config", config)
    app.produce(RECORDS[seam:], sticky_partitioning_linger_ms=0)
    workers = [app.launch(*flags, data=name) for name in ("one", "other")]
    for worker in workers:
        worker.await_ready()
    for topic in (app.input, app.internal):
        app.drain(topic)

    config.write_text('[[rules]]\nmatch = "l0/*"\ngiven = ["speed"]\n')
    workers[0].process.send_signal(signal.SIGHUP)
    workers[0].await_log("a mode or a load (speed), and that needs a restart")
    for worker in workers:
        worker.stop()
    without_peers = app.launch(*FLAGS[:12])

    whole = create_topic(app.brokers, unique("whole"), 4)
    produce(app.brokers, whole, RECORDS, sticky_partitioning_linger_ms=0)
    scanned = run_cli("scan", "--brokers", app.brokers, "--topic", whole, *FLAGS)
    live_from = rfc3339(ROWS[seam]["timestamp"] * 10**6)
    events = map(json.loads, scanned.stdout.splitlines())
    expected = [event for event in events if event["timestamp"] >= live_from]
    ids = ("id", "source", "ends", "follows", "eases")  # These name the topic.
    # The workers also publish an alarm of the history that was still being typed at the seam.
    live = [event for event in app.events() if event["timestamp"] >= live_from]
    assert in_order(live, ids) == in_order(expected, ids)
    assert {event["key"] for event in expected} >= FAULTY
    message = refusal(without_peers)
    assert "is partitioned by group of peers" in message and "floc-stream reset" in message
