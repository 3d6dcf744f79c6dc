"""Whatever happens to the workers, each event, follow-up and dead letter is published once."""

import signal

import pytest

from tests.faults.chaos import Chaos
from tests.faults.oracle import Outcome, differences
from tests.faults.rig import TINY_CACHE, Rig
from tests.faults.rigged_worker import CHECKPOINT_STEPS, DAMAGE_ON_READ, EVICTED


@pytest.fixture
def rig(brokers, tmp_path):
    with Rig(brokers, tmp_path) as made:
        yield made


def test_sigkill_at_each_step_of_the_checkpoint(rig):
    seat = rig.add_worker()
    for step in CHECKPOINT_STEPS:
        rig.await_progress()
        rig.trip(seat, step, signal.SIGKILL)
    assert rig.finish().failures == {}
    assert rig.skipped_in_replays > 0


def test_rollups_through_kills_and_a_second_worker(brokers, tmp_path):
    with Rig(brokers, tmp_path, rollups=True) as rig:
        rig.add_worker()
        chaos = Chaos(rig, seed=2)
        chaos.inflict("SIGKILL at a random moment")
        rig.add_worker()
        for name in ("data folder deleted", "SIGKILL at a random moment"):
            chaos.inflict(name)
        assert rig.finish().failures == {}


def test_a_context_through_kills_a_reload_and_a_tiny_cache(brokers, tmp_path):
    with Rig(brokers, tmp_path, context=True) as rig:
        rig.add_worker(*TINY_CACHE)
        chaos = Chaos(rig, seed=4)
        for name in ("config reloaded", "SIGKILL at a random moment"):
            chaos.inflict(name)
        assert rig.finish().failures == {}
        assert EVICTED not in rig.log


def test_reloads_and_kills(rig):
    rig.add_worker()
    chaos = Chaos(rig, seed=3)
    for name in ("SIGKILL, and a restart with another config", "SIGKILL during a reload"):
        chaos.inflict(name)
    rig.add_worker(*TINY_CACHE)
    rig.settle()
    chaos.inflict("config reloaded")
    assert rig.finish().failures == {}
    assert rig.skipped_in_replays > 0


def test_random_kills_and_spoiled_data_folders(rig):
    rig.add_worker()
    chaos = Chaos(rig, seed=1)
    # With one worker the store is level with the changelog, so no recovery reads the bad block.
    chaos.inflict("state damaged in an SST file")
    rig.settle()
    assert DAMAGE_ON_READ in rig.log
    assert "rebuilding it from the changelog" in rig.log

    rig.add_worker(*TINY_CACHE)
    for name in (
        "WAL truncated",
        "data folder stale",
        "SIGKILL at a random moment",
        "store file spoiled",
        "data folder deleted",
    ):
        chaos.inflict(name)
    assert rig.finish().failures == {}
    assert rig.skipped_in_replays > 0
    assert EVICTED in rig.log


def test_scaling_out_and_in_and_a_rolling_restart(rig):
    patient = ("--session-timeout", 30)
    first = rig.add_worker(*patient)
    rig.settle()
    second, third = rig.add_worker(*patient, *TINY_CACHE), rig.add_worker(*patient)
    rig.settle()
    assert all("took" in seat.worker.log for seat in (second, third))
    assert first.stop() == 0
    rig.settle()
    for seat in (second, third):
        assert seat.stop() == 0
        seat.launch()
        rig.settle()
    assert third.stop() == 0
    assert rig.finish().failures == {}
    assert len(rig.app.workers) == 5, rig.log


def test_a_frozen_worker_is_fenced(rig):
    seat = rig.add_worker()
    rig.add_worker(*TINY_CACHE)
    # Between transactions; with states still to send; with only the commit left.
    for step in ("store written", "output sent", "offset sent"):
        rig.settle()
        rig.trip(seat, step, signal.SIGSTOP)
        frozen, taken = seat.worker, seat.worker.log.count("took ")
        rig.await_progress()
        seat.thaw()
        rig.wait(lambda w=frozen, n=taken: w.log.count("took ") > n, "it to join again")
    # It may also hear of the rebalance before its commit is refused, and then says nothing.
    assert "fenced out" in seat.worker.log
    assert rig.finish().failures == {}


def test_the_oracle_fails_without_the_replay_check(rig):
    seat = rig.add_worker(FAULT_REPLAY_CHECK="off")
    rig.settle()
    rig.trip(seat, "store written", signal.SIGKILL)
    assert "series with a wrong record count" in rig.finish().failures


def test_the_oracle_tells_each_kind_of_difference():
    expected = Outcome(["a", "b", "c"], ["x", "y"], {"s": 5, "t": 5}, 0, ["f", "g"])
    found = Outcome(["a", "a", "a", "d"], ["x", "x", "z"], {"s": 6}, 1, ["f", "f", "h"])
    assert differences(found, expected) == {
        "events lost": 2,
        "events wrong": 1,
        "events repeated": 2,
        "follow-ups lost": 1,
        "follow-ups wrong": 1,
        "follow-ups repeated": 1,
        "dead letters lost": 1,
        "dead letters wrong": 1,
        "dead letters repeated": 1,
        "series with a wrong record count": 2,
        "states rolled back": 1,
    }
