"""A series that is expected from its unit's loads."""

import numpy as np
import pytest

from tests.support.machines import DAY, changes, judge, lag, minute_of, spells, wander

MINUTES = np.arange(9 * DAY)
FAULTY = MINUTES >= 5 * DAY
CURRENT = "a/p/current"


def flow_of(shape, rng):
    if shape == "steps":
        return spells(rng, len(MINUTES), rng.uniform(40, 100, 200), 30, 300)
    if shape == "daily":
        return 70 + 25 * np.sin(2 * np.pi * MINUTES / DAY) + wander(rng, len(MINUTES), 5, 100)
    return rng.uniform(40, 100, len(MINUTES))


def current_events(flow, current, rng):
    noise = rng.normal(0, [[0.2], [0.3]], (2, len(MINUTES)))
    events = judge({"a/p/flow": flow + noise[0], CURRENT: current + noise[1]}, given="flow")
    return [event for event in events if event.key == CURRENT]


@pytest.mark.parametrize("shape", ["steps", "daily", "random"])
def test_a_curved_relation_gives_no_event(shape):
    flow = flow_of(shape, rng := np.random.default_rng(0))
    assert current_events(flow, 8 + 40 * (flow / 100) ** 3, rng) == []


@pytest.mark.parametrize("shape", ["steps", "daily", "random"])
def test_a_fault_in_proportion_is_one_change_however_the_load_moves(shape):
    flow = flow_of(shape, rng := np.random.default_rng(0))
    healthy = 5 + 0.4 * flow
    events = current_events(flow, healthy * np.where(FAULTY, 1.15, 1), rng)
    assert changes(events) == [(CURRENT, "jump")] and not any(event.ends for event in events)
    spike, jump = events
    assert (jump.basis, jump.context.given) == ("given", ["flow"])
    assert minute_of(jump.onset_timestamp) == 5 * DAY
    assert spike.before.level == pytest.approx(healthy[5 * DAY], abs=0.5)
    assert "expected from its flow" in jump.summary


def test_a_repair_at_another_load_ends_the_fault():
    flow = flow_of("daily", rng := np.random.default_rng(0))
    factor = np.where(FAULTY & (MINUTES < 6.3 * DAY), 1.15, 1)
    events = current_events(flow, (5 + 0.4 * flow) * factor, rng)
    (jump,) = (event for event in events if event.type == "jump" and not event.ends)
    assert changes(events) == [(CURRENT, "jump")] and jump.id in {event.ends for event in events}


def test_a_slow_drift_is_not_learnt_away():
    flow = flow_of("steps", rng := np.random.default_rng(0))
    events = current_events(flow, 5 + 0.4 * flow + 0.5 * FAULTY * (MINUTES / DAY - 5), rng)
    assert changes(events) == [(CURRENT, "kink")]


def test_a_load_beyond_all_that_was_seen_is_learnt_and_not_accused():
    flow = flow_of("steps", rng := np.random.default_rng(0)) + 70 * FAULTY
    assert current_events(flow, 5 + 4 * np.sqrt(flow), rng) == []


def test_one_wild_load_does_not_spoil_the_curve():
    flow = flow_of("steps", rng := np.random.default_rng(0))
    current = 8 + 40 * (flow / 100) ** 3
    flow[4 * DAY] = 99_999
    assert current_events(flow, current, rng) == []


def test_a_temperature_may_lag_its_load_and_follow_a_second_one():
    load = flow_of("steps", rng := np.random.default_rng(0))
    air = 15 + wander(rng, len(MINUTES), 5, 1000)
    temperature = (
        air + lag(0.3 * load, 15) + rng.normal(0, 0.2, len(MINUTES)) + 5 * (MINUTES > 7 * DAY)
    )
    events = judge(
        {"a/p/load": load, "a/p/air": air, "a/p/temp": temperature}, given=["load", "air"]
    )
    assert changes([e for e in events if e.key == "a/p/temp"]) == [("a/p/temp", "jump")]


def test_counters_are_compared_by_their_rates():
    rng = np.random.default_rng(0)
    traffic = 140 + 60 * np.sin(2 * np.pi * MINUTES / DAY) + wander(rng, len(MINUTES), 15, 60)
    cpu = (0.1 + 0.004 * traffic) * np.where(FAULTY, 1.15, 1) + rng.normal(0, 0.005, len(MINUTES))
    columns = {"a/h/requests": np.cumsum(60 * traffic), "a/h/cpu": np.cumsum(60 * cpu)}
    events = [event for event in judge(columns, given="requests") if event.key == "a/h/cpu"]
    assert changes(events) == [("a/h/cpu", "jump")] and events[-1].is_rate
    assert events[-1].relative_size == pytest.approx(0.15, abs=0.03)
