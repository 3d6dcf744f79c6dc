"""A broker that dies or stalls: the worker resumes or exits, and nothing is lost or repeated."""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from floc_stream.local.kafka import LocalKafka
from floc_stream.worker.partition.active import _MAX_OUTPUT_BYTES
from tests.support.cluster import frozen, produce_quota
from tests.support.fleets import comparable, expected_events, fleet, records
from tests.support.kafka import group_lag
from tests.support.waiting import wait_until
from tests.worker.endings import WITH_TESTS, assert_complete, last_words


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    broker = LocalKafka(tmp_path_factory.mktemp("kafka"))
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
def brokers(kafka):
    kafka.start()
    return kafka.address


@contextmanager
def under_load(app, values):
    """The block starts while input is flowing, and the producer retries through it."""
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(app.produce, records(values), batch_num_messages=20)
        wait_until(app.events, "a first event")
        yield
        sent.result()


def test_a_worker_outlasts_a_killed_broker(kafka, app):
    values = fleet(length=6000, seed=20)
    worker = app.start()
    with under_load(app, values):
        kafka.kill()
        kafka.start()

    assert_complete(app, values)
    worker.stop()
    assert "Traceback" not in worker.log, worker.log


def test_a_worker_outlasts_a_stall_shorter_than_its_limit(kafka, app):
    values = fleet(length=6000, seed=21)
    worker = app.start()
    with under_load(app, values), frozen(kafka):
        time.sleep(5)  # The fault itself: longer than the session timeout.

    assert_complete(app, values)
    worker.stop()
    assert "Traceback" not in worker.log, worker.log


def test_a_longer_stall_ends_a_busy_an_idle_and_a_stopping_worker(kafka, new_app):
    values = fleet(series=4, seed=22)
    paired, single = apps = new_app(partitions=1), new_app(partitions=1)
    pair = [paired.launch("--stall-timeout", 5, data=name) for name in ("a", "b")]
    stopping = single.launch("--stall-timeout", 5)
    wait_until(lambda: any("standing by" in worker.log for worker in pair), "a spare worker", 240)
    for worker in (*pair, stopping):
        worker.await_ready()
    for app in apps:
        app.produce(records(values, stop=900))

    with frozen(kafka):
        stopping.process.terminate()
        for worker in (*pair, stopping):
            assert "Kafka did not answer for 5 s" in last_words(worker)

    for app in apps:
        app.launch()
        app.produce(records(values, start=900))
    for app in apps:
        assert_complete(app, values)


def test_fetching_stops_while_output_cannot_be_sent(new_app):
    app, count, size = new_app(partitions=1), 6000, 10_000
    app.produce([("unreadable", b"x" * size)] * count)

    worker = app.launch("--stall-timeout", 3, module="tests.worker.blocked_output", env=WITH_TESTS)

    assert f"cannot write to topic {app.dead_letter}" in last_words(worker)
    queued = max(map(int, re.findall(r"bytes queued (\d+)", worker.log)))
    fetched = size * max(map(int, re.findall(r"fetching from (\d+)", worker.log)))
    assert _MAX_OUTPUT_BYTES < queued < 1.5 * _MAX_OUTPUT_BYTES
    # One lot of output in the transaction, one queued, and a few batches waiting for the agent.
    assert fetched < 3 * _MAX_OUTPUT_BYTES < count * size / 2
    assert group_lag(app.brokers, app.id, app.input) == count


def test_input_that_waits_for_a_slow_checkpoint_has_not_stalled(new_app):
    app = new_app(partitions=1)
    app.produce((f"series-{number % 50}", '{"value": 1}'.ljust(1000)) for number in range(30_000))
    flags = "--stall-timeout", 8, "--cache-mb", 0.01
    worker = app.launch(*flags, module="tests.worker.slow_commit", env=WITH_TESTS)
    worker.await_log("waited for a checkpoint")
    app.drain()
    assert sum(app.record_counts().values()) == 30_000


def test_under_a_quota_events_go_out_and_the_worker_stays(kafka, new_app):
    app, values = new_app(partitions=1), fleet(series=3, seed=23)
    # Their states would take seven minutes to save.
    app.produce((f"idle-{number}", '{"value": 1}') for number in range(8000))
    with produce_quota(kafka.address, 50_000):
        worker = app.start("--stall-timeout", 15)
        app.produce(records(values))
        app.drain()
        assert comparable(app.events()) == expected_events(values)
        assert worker.get("/healthz")[0] == 200
    assert "fenced" not in worker.log


def test_too_few_brokers_for_transactions_are_refused_at_the_start(tmp_path, new_app):
    with LocalKafka(tmp_path / "k", 0, {"transaction.state.log.replication.factor": 3}) as lone:
        reason = last_words(new_app(lone.address).launch())
    assert "transaction.state.log.replication.factor is 3, and 1 of them" in reason


def test_a_worker_whose_loop_is_blocked_exits():
    script = """
import asyncio, threading
from floc_stream.worker import watchdog
watchdog._LEAST_BLOCKED_SECONDS = 0
async def work():
    watchdog.exit_if_blocked(asyncio.get_running_loop(), 1)
    threading.Event().wait()
asyncio.run(work())
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert result.returncode == 1 and b"has been blocked for 1 s" in result.stderr
