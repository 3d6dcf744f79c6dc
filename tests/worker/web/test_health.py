"""A stuck worker says so while it still runs, and a slow one is healthy."""

import signal

import pytest

from tests.support.fleets import fleet, records
from tests.support.status import api, look_up, scrape
from tests.support.waiting import wait_until
from tests.support.workers import START_TIMEOUT
from tests.worker.endings import WITH_TESTS

PATIENCE = 3


@pytest.fixture
def holds(tmp_path):
    (tmp_path / "holds").mkdir()
    return tmp_path / "holds"


def launch(app, holds, *flags):
    env = WITH_TESTS | {"HOLDS": str(holds)}
    flags = ("--stall-timeout", 2 * PATIENCE, *flags)
    return app.launch(*flags, module="tests.worker.web.held_worker", env=env)


def await_failure(worker, reason):
    def has_failed():
        assert worker.running, worker.log
        status, text = worker.get("/healthz")
        return status == 503 and reason in text

    wait_until(has_failed, reason, START_TIMEOUT)


def await_health(worker):
    wait_until(lambda: worker.get("/healthz") == (200, "ok\n"), "health")


def test_health_through_a_workers_life(new_app, holds):
    app = new_app(partitions=1)
    labels = "0", app.input
    for step in ("recovery", "long recovery"):
        (holds / step).touch()
    worker = launch(app, holds, "--checkpoint-interval", 600)

    await_failure(worker, f"the recovery of {app.input} partition 0 has been stuck")
    (holds / "recovery").unlink()
    await_health(worker)
    until = api(worker, "status")["uptime_seconds"] + PATIENCE + 0.5

    def outlasts_patience():
        status = api(worker, "status")
        assert status["problems"] == []
        return status["uptime_seconds"] > until

    wait_until(outlasts_patience, "a long recovery")
    assert worker.get("/readyz") == (503, "recovered 0 of 1 partitions\n")
    assert look_up(worker, "sensor-0")["complete"] is False
    metrics = scrape(worker)
    assert metrics["floc_partitions", "recovering"] == 1
    assert metrics["floc_recovery_remaining_records", *labels] > 0
    assert ("floc_lag_records", *labels) not in metrics
    (holds / "long recovery").unlink()
    worker.await_ready()

    for step in ("checkpoint", "processing"):
        (holds / step).touch()
    app.produce(records(fleet(1, 700)), linger_ms=10_000)  # One batch, with an event in it.
    wait_until(lambda: scrape(worker)["floc_records_total", "used"] == 700, "the first batch")
    app.produce(((f"new-{number}", '{"value": 1}') for number in range(20)), linger_ms=10_000)
    await_failure(worker, f"a checkpoint of {app.input} partition 0 has been stuck")
    await_failure(worker, "processing has been stuck")
    wait_until(lambda: scrape(worker)["floc_lag_records", *labels] == 20, "the lag")
    metrics = scrape(worker)
    assert metrics["floc_checkpoint_age_seconds", *labels] >= PATIENCE
    assert metrics["floc_events_total", "jump"] == 0
    assert api(worker, "events") == {"events": [], "verdicts": {}}
    for step in ("checkpoint", "processing"):
        (holds / step).unlink()
    await_health(worker)
    wait_until(lambda: scrape(worker)["floc_records_total", "used"] == 720, "the second batch")
    wait_until(lambda: scrape(worker)["floc_events_total", "jump"] == 1, "the event")

    (holds / "slow checkpoints").touch()  # 21 states, one at a time, outlast the patience.
    worker.process.send_signal(signal.SIGTERM)
    wait_until(lambda: worker.get("/readyz") == (503, "saving its partitions\n"), "the stop")
    answers = set()
    wait_until(lambda: answers.add(worker.get("/healthz")[0]) or not worker.running, "the exit")
    assert answers - {0} == {200}
    assert worker.await_exit() == 0
    assert f"info: released {app.input} partition 0 at offset 720, with 21 series" in worker.log


def test_a_stuck_rebalance_and_a_silent_registry_are_unhealthy(new_app, holds, tmp_path, registry):
    (holds / "rebalance").touch()
    joining = launch(new_app(partitions=1), holds)
    app = new_app(partitions=1)
    app.produce([("pump", b"\0\0\0\0\1\2")])
    registry.fault = 503, b"down"
    waiting = launch(app, tmp_path, "--format", "registry", "--registry-url", registry.url)

    await_failure(waiting, "waiting for the Schema Registry")
    assert len(api(waiting, "status")["problems"]) == 1
    await_failure(joining, "the group's rebalance has been stuck")
    assert joining.get("/readyz") == (503, "joining the group\n")
    registry.fault = None
    await_health(waiting)
