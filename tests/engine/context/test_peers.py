"""A series that is expected from its peers, the group's own series, and outliers."""

import numpy as np
import pytest

from floc_stream.engine.context import store
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.replay import replay
from floc_stream.incidents.settings import IncidentSettings
from tests.support.machines import (
    DAY,
    MONDAY,
    changes,
    judge,
    minute_of,
    observations_of,
    pipeline_of,
    wander,
)

MINUTES = np.arange(9 * DAY)
PEERS = {"peers": True, "by": "line", "every": "5m"}
GROUP, FIRST = "peers(y),line=a", "a/u0/y"


def line_of(units, seed=0):
    """Units that share a day and its weather, each with its own gain and offset."""
    rng = np.random.default_rng(seed)
    common = 50 + 10 * np.sin(2 * np.pi * MINUTES / DAY) + wander(rng, len(MINUTES), 3, 200)
    return {
        f"a/u{unit}/y": common * rng.normal(1, 0.05)
        + rng.normal(0, 1)
        + rng.normal(0, 0.5, len(MINUTES))
        for unit in range(units)
    }


def unit_events(columns, **settings):
    return [event for event in judge(columns, **PEERS | settings) if event.key != GROUP]


def test_a_fault_is_told_in_its_own_units_and_drags_no_neighbour():
    line = line_of(3)
    healthy = line[FIRST].copy()
    line[FIRST][5 * DAY :] *= 1.1
    events = unit_events(line)
    assert changes(events) == [(FIRST, "jump")]
    spike = events[0]
    assert (spike.basis, spike.context.peers, spike.labels["unit"]) == ("peers", 2, "u0")
    assert spike.before.level == pytest.approx(healthy[5 * DAY :][:5].mean(), abs=1)
    assert spike.after.level == pytest.approx(line[FIRST][5 * DAY :][:5].mean())
    assert "% above the " in spike.summary and "expected from its 2 peers" in spike.summary


def test_a_slow_drift_is_one_kink_of_one_unit():
    line = line_of(4)
    line[FIRST] += 0.5 * np.maximum(MINUTES / DAY - 5, 0)
    assert changes(unit_events(line)) == [(FIRST, "kink")]


def test_what_the_whole_group_does_is_told_once():
    line = {key: values - 20 * (MINUTES >= 6 * DAY) for key, values in line_of(6).items()}
    events = [event for event in judge(line, **PEERS) if minute_of(event.timestamp) > 4 * DAY]
    assert {key for key, _ in changes(events)} == {GROUP}
    assert events[0].labels == {"line": "a"} and events[0].direction == "down"


def test_units_that_fail_together_do_not_outvote_those_that_stay():
    line = line_of(12)
    failed = list(line)[:8]
    for key in failed:
        line[key][6 * DAY :] -= 30
    assert {key for key, _ in changes(unit_events(line))} == set(failed)


def test_units_that_trip_as_the_others_rise_are_the_faulty_ones():
    line = line_of(12)
    tripped = list(line)[:5]
    for key, values in line.items():
        values[6 * DAY :] *= 0 if key in tripped else 3
    outliers = {event.key for event in unit_events(line) if event.type == "outlier"}
    assert outliers == set(tripped)


def test_a_unit_that_loses_its_peers_gives_no_event_for_it_and_is_still_watched():
    line = line_of(6)
    for key in list(line)[1:]:
        line[key][4 * DAY :] = np.nan
    assert unit_events(line, kinds="jump,kink,spike") == []
    line[FIRST][7 * DAY :] += 30
    events = unit_events(line, kinds="jump,kink,spike")
    assert {key for key, _ in changes(events)} == {FIRST} and events[0].basis == "history"


def test_a_version_may_be_rolled_out_unit_by_unit_and_taken_back_at_once():
    line = line_of(6, seed=1)
    for unit in range(6):
        is_new = (5 * DAY + 200 * unit <= MINUTES) & (MINUTES < 8 * DAY)
        line[f"a/u{unit}/y"] += 8 * is_new
        line[f"a/u{unit}/version"] = np.where(is_new, "1.3", "1.2")
    assert unit_events(line, mode="version") == []


def test_a_frozen_sensor_is_stuck_though_its_gap_from_the_peers_moves():
    line = line_of(6)
    line[FIRST][5 * DAY : 7 * DAY] = line[FIRST][5 * DAY]
    events = unit_events(line)
    (stuck,) = (event for event in events if event.type == "stuck" and not event.ends)
    assert stuck.basis == "history" and minute_of(stuck.timestamp) < 5 * DAY + 120
    assert {event.key for event in events} == {FIRST}
    assert all(e.ends for e in events if minute_of(e.timestamp) > minute_of(stuck.timestamp))


def test_an_outlier_is_told_from_its_first_records_and_ends_when_it_rejoins():
    rng = np.random.default_rng(0)
    disks = {f"disk{n}": 60 * rng.lognormal(0, 0.2, 3 * DAY) for n in range(8)}
    disks["disk3"][: 2 * DAY] *= 170
    settings = {"peers": True, "every": "15m", "kinds": "outlier"}
    begun, ended = judge(disks, **settings)
    assert (begun.key, begun.direction, minute_of(begun.timestamp)) == ("disk3", "up", 30)
    assert "times the" in begun.summary and "median of its 7 peers" in begun.summary
    assert ended.ends == begun.id and minute_of(ended.timestamp) > 2 * DAY
    assert judge(disks, **settings | {"kinds": "jump"})[0].type == "jump"


def test_a_unit_that_fails_every_day_is_an_outlier_every_day():
    rng = np.random.default_rng(0)
    sun = np.maximum(-np.cos(2 * np.pi * MINUTES / DAY), 0)
    inverters = {f"i{n}": 1000 * sun * rng.normal(1, 0.02, len(MINUTES)) for n in range(10)}
    inverters["i4"][abs(MINUTES % DAY - 720) < 60] = 0
    events = judge(inverters, peers=True, every="15m", kinds="outlier")
    assert changes(events) == [("i4", "outlier")] * 9


def test_a_rule_leaves_a_series_out_of_its_group():
    line = line_of(5) | {"a/tank/y": 500 + np.random.default_rng(5).normal(size=len(MINUTES))}
    assert ("a/tank/y", "outlier") in changes(unit_events(line))
    events = judge(line, [{"match": "*/tank/*", "peers": False}], **PEERS)
    assert [event for event in events if event.key != GROUP] == []


def test_a_unit_with_a_wrong_clock_leaves_its_peers_as_they_were():
    line = line_of(6)
    line[FIRST][5 * DAY :] *= 1.1
    observations = observations_of(line)
    observations.times[observations.series == 5] += 365 * 86400 * 10**6
    events = pipeline_of(**PEERS, kinds="jump").process(observations)
    (event,) = (event for event in events if event.basis == "peers")
    assert (event.key, event.context.peers) == (FIRST, 4)


def test_a_gateway_that_drops_out_is_one_incident_named_for_its_line():
    rng = np.random.default_rng(0)
    plant = {f"{line}/{line}{n}/y": rng.normal(50, 1, DAY) for line in "abc" for n in range(6)}
    observations = observations_of(plant)
    minutes = (observations.times // 10**6 - MONDAY) / 60
    is_held = (observations.series // 6 == 1) & (minutes >= 900) & (minutes < 1000)
    arrived = observations[np.argsort(np.where(is_held, 1005.5, minutes), kind="stable")]
    events = pipeline_of(**PEERS).process(arrived)
    (incident,) = replay(events, MONDAY + 86400, IncidentSettings())
    assert incident_of(incident).summary.startswith("line=b has not reported since 14:59")


def test_series_past_a_cohorts_limit_are_judged_alone_and_that_is_said(monkeypatch):
    monkeypatch.setattr(store, "MOST_IN_COHORT", 4)
    rng = np.random.default_rng(0)
    line = {
        f"a/u{n}/y": rng.normal(50, 1, DAY) + 20 * (np.arange(DAY) > 900) * (n == 5)
        for n in range(6)
    }
    pipeline = pipeline_of(**PEERS, kinds="jump")
    (event,) = pipeline.process(observations_of(line))
    assert (event.key, event.context) == ("a/u5/y", None)
    (remark,) = pipeline.context_remarks()
    assert remark.is_fatal and "line=a" in remark.text
