"""Changes from their readings to their incidents: how they grow, end and page."""

import re

import numpy as np
import pytest

from floc_stream.incidents.event import seconds_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker
from tests.support.alerting import START, as_read, event, incidents_of
from tests.support.following import DAY, as_timed, follow, minute_of

ROWS = np.arange(8 * DAY)
ONSET = 4 * DAY
SEEDS = pytest.mark.parametrize("seed", range(2))


def noise(seed, series=1, rows=8 * DAY):
    return np.random.default_rng(seed).normal(100, 1, (rows, series))


def through(*corners):
    """A change, as (minutes after the onset, offset) pairs with straight lines between."""
    minutes, offsets = zip((-1, 0), *corners, strict=True)
    return np.interp(ROWS - ONSET, minutes, offsets)[:, None]


@SEEDS
def test_a_drift_pages_as_it_grows_and_is_never_called_normal(seed):
    values = noise(seed, 5, 16 * DAY)
    values[ONSET:, 0] += 10 * np.arange(12 * DAY) / DAY
    run = follow(values)
    (incident,) = run.paging
    assert run.events[-1].type == "kink" and not any(each.ends for each in run.events)
    assert [(page.severity, page.why) for page in incident.pages] == [
        ("warning", "opened"),
        ("critical", "worse"),
    ]
    warned, woken = (minute_of(page.at) - ONSET for page in incident.pages)
    assert warned < 2 * DAY and woken < 6 * DAY
    (suspect,) = incident.suspects
    assert (incident.status, suspect.status) == ("open", "open")
    assert suspect.latest.value == values[-1, 0]
    assert suspect.latest.expected == pytest.approx(100, abs=2)
    *_, last = (each for each in run.follow_ups if each.change == run.events[0].id)
    times = [point[0] for point in last.chart]
    assert times[0] < START + 60 * ONSET and times[-1] > START + 60 * 15 * DAY


def test_a_given_resolve_after_does_not_end_a_drift():
    (incident,) = follow(noise(0) + through((4 * DAY, 40)), resolve_after="10m").paging
    assert (incident.status, [page.why for page in incident.pages]) == ("open", ["opened", "worse"])


@SEEDS
def test_a_small_step_that_stays_is_a_new_normal_and_never_critical(seed):
    (incident,) = follow(noise(seed) + through((0, 1.5))).paging
    assert (incident.severity, incident.outcome) == ("warning", "new_normal")


RETURNS = {
    "in one step": [(0, -70), (200, -70), (201, 0)],
    "in several": [(0, -70), (100, -70), (101, -45), (160, -45), (161, -20), (220, -20), (221, 0)],
    "by a slow climb": [(0, -70), (100, -70), (400, 0)],
    "from a ramp, by a fall": [(300, 60), (301, 0)],
    "from a ramp, by another": [(200, 50), (400, 50), (600, 0)],
}


@pytest.mark.parametrize("way", RETURNS)
def test_a_return_ends_each_change_once_and_is_no_new_fault(way):
    run, back = follow(noise(0) + through(*RETURNS[way])), ONSET + RETURNS[way][-1][0]
    changes = [each for each in run.events if not each.ends and not each.eases]
    assert all(abs(each.onset_index - ONSET) < 30 for each in changes)
    assert sorted(each.ends for each in run.events if each.ends) == sorted(c.id for c in changes)
    (incident,) = run.paging
    assert (incident.outcome, incident.suspects[0].status) == ("recovered", "recovered")
    assert abs(minute_of(incident.resolved_at) - back) < 45


def test_a_return_from_an_old_new_normal_ends_the_jump_and_opens_nothing():
    run = follow(noise(0) + through((0, -70), (3 * DAY, -70), (3 * DAY + 1, 0)))
    _, jump, ending = run.events
    assert (jump.type, ending.ends) == ("jump", jump.id)
    (incident,) = run.paging
    assert (incident.outcome, incident.suspects[0].status) == ("new_normal", "recovered")
    assert re.search("new normal; came back at 00:0. UTC on 2026-01-12$", incident.summary)


def test_a_mild_change_that_is_back_within_a_day_was_no_new_normal():
    values = noise(0) + through((0, 3), (300, 3), (301, 0))
    assert follow(values[: ONSET + 250]).paging[0].outcome == "new_normal"
    (incident,) = follow(values).paging
    assert (incident.outcome, len(incident.pages)) == ("recovered", 1)
    assert 300 < minute_of(incident.resolved_at) - ONSET < 360


def test_a_ramp_that_levels_off_has_not_come_back():
    run = follow(noise(0) + through((8, 150)))
    assert not any(each.ends or "came back" in each.summary for each in run.events)
    (incident,) = run.paging
    assert incident.outcome == "new_normal"
    assert incident.suspects[0].latest.value == pytest.approx(250, abs=5)
    assert "where 100 was expected, taken as the new normal" in incident.summary


def test_a_step_back_that_stays_is_told_and_pages_nobody():
    run = follow(noise(0) + through((0, 40), (100, 40), (101, 20)))
    *_, jump, step = run.events
    assert (step.eases, step.ends, step.onset_index) == (jump.id, None, ONSET + 101)
    assert [(each.outcome, len(each.pages)) for each in run.paging] == [("new_normal", 1)]


@SEEDS
def test_a_dip_is_over_when_it_is_back_though_the_day_has_moved_on(seed):
    load = (200 + 100 * np.sin(ROWS * 2 * np.pi / DAY))[:, None] * noise(seed, 3) / 100
    load[6 * DAY : 6 * DAY + 180] *= 0.3
    (incident,) = (each for each in follow(load).paging if minute_of(each.opened_at) > 4 * DAY)
    assert incident.outcome == "recovered"
    assert 180 <= minute_of(incident.resolved_at) - 6 * DAY < 220


def test_a_value_that_stays_stuck_pages_even_in_a_large_host():
    values = noise(0, 40, 4 * DAY)
    values[3 * DAY + 1000 :, 0] = values[3 * DAY + 1000, 0]
    run = follow(values)
    scores = [each.score for each in run.follow_ups if each.key == "m0"]
    assert scores == sorted(scores) and scores[0] < 90 < 99 < scores[-1]
    assert [page.severity for page in run.paging[0].pages] == ["warning", "critical"]


def test_a_series_that_is_long_out_is_a_warning_even_in_a_large_host():
    values = noise(0, 40, 5 * DAY)
    values[ONSET:, 0] += 8
    (incident,) = follow(values).paging
    assert [minute_of(page.at) - ONSET for page in incident.pages] == [pytest.approx(390, abs=40)]


def test_a_fault_after_a_quiet_spell_is_a_new_incident_whatever_is_open():
    values = noise(0) + through((4 * DAY, 60))
    for start in (5 * DAY, 6 * DAY):
        values[start : start + 40] += 50
    assert [each.outcome for each in follow(values).paging] == [None, "recovered", "recovered"]


def test_one_restless_series_does_not_make_its_incident_swallow_the_others_faults():
    host = {"host": "a"}
    first = [event(key, START, host, score=60) for key in "abc"]
    events = first + [event(e["key"], START + 60, host, ends=e) for e in first[1:]]
    events += [event("a", START + 900 * n, host, score=60) for n in range(1, 40)]
    events += [event(key, START + 30_000, host, score=95) for key in "bc"]
    assert [each.series_count for each in incidents_of(events)] == [3, 2]


def test_a_series_that_rejoins_is_counted_once():
    values = noise(0, 3) + through((0, 50), (40, 50), (41, 0), (55, 0), (56, 50), (90, 50), (91, 0))
    (incident,) = follow(values).paging
    assert "3 of 3 series moved" in incident.summary
    assert [page.why for page in incident.pages] == ["opened", "reopened"]


@pytest.mark.parametrize("phase", range(4))
def test_a_young_series_daily_curve_wakes_nobody(phase):
    curve = 5 * np.sin((ROWS[: 3 * DAY] / DAY + phase / 4.3) * 2 * np.pi)[:, None]
    run = follow(curve + noise(phase, 1, 3 * DAY) / 10)
    assert run.events and run.paging == []


@SEEDS
def test_a_young_coarse_sensors_steps_wake_nobody(seed):
    walk = np.cumsum(noise(seed, 6, 3 * DAY) - 100, axis=0) * 0.03
    run = follow(np.round(0.17 + 0.01 * np.round(walk), 2))
    first = run.events[0]
    assert (first.score, abs(first.size)) == (50, pytest.approx(0.01))
    assert first.noise > 0.001
    assert all(each.severity != "critical" for each in run.paging) and len(run.paging) <= 1


def test_a_sudden_fault_of_a_young_flat_series_still_pages():
    values = noise(0, 1, 300)
    values[200:] -= 8
    assert follow(values).paging[0].severity == "critical"


def test_a_follow_up_that_comes_before_its_event_is_not_lost():
    run = follow(noise(0) + through((4 * DAY, 60)))
    tracker, last = Tracker(IncidentSettings()), run.follow_ups[-1]
    tracker.take([as_timed(last)])
    tracker.take([as_read(each, seconds_of(each["timestamp"])) for each in run.as_published])
    (incident,) = tracker.ledger.incidents.values()
    assert (incident.score, incident.suspects[0].latest) == (last.score, last.latest)


@pytest.mark.parametrize(("least", "pages"), [("info", 2), ("warning", 2), ("critical", 1)])
def test_the_pages_are_those_at_the_least_severity(least, pages):
    events = [event("a", START, score=60), event("a", START + 100, score=85)]
    assert len(incidents_of(events, min_severity=least)[0].pages) == pages


def test_a_constant_series_that_steps_and_returns_is_soon_said_to_be_back():
    _, ending = follow(np.repeat([20.0, 25.0, 20.0], [300, 100, 400])[:, None]).events[-2:]
    assert ending.ends and ending.onset_index == 400 and ending.decided_index < 450
