"""The kind limit: one warning in good time, a rising score, and an ending."""

from datetime import datetime

import numpy as np
import pytest

from benchmarks import limits
from benchmarks.limits import DAY, START, clock, wander
from floc_stream import Detector, detect
from floc_stream.errors import InputError

DAYS = clock(30, 10)


def noise(sigma=0.3, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, DAYS.size)


def events_of(values, **settings):
    settings = {"kinds": "limit", "limit": 100, "warn_before": "3d"} | settings
    return detect(values, START + (DAY * DAYS).round(), **settings)


def day_of(timestamp):
    return (datetime.fromisoformat(timestamp).timestamp() - START) / DAY


@pytest.mark.parametrize(("sign", "direction"), [(1, "up"), (-1, "down")])
def test_a_ramp_is_told_once_from_either_side(sign, direction):
    (event,) = events_of(100 + sign * (3 * (DAYS - 20) + noise()))
    earliest, latest = map(day_of, event.reaches_limit_between)
    assert (event.type, event.direction, event.threshold) == ("limit", direction, 100)
    assert 16.5 < day_of(event.timestamp) < 17.5 and 50 <= event.score < 60
    assert 19 < earliest < day_of(event.reaches_limit_at) < latest < 20.5
    assert "its limit of 100 on 2026-01-2" in event.summary


@pytest.mark.parametrize("shape", [limits.white, limits.wandering, limits.daily])
def test_the_range_holds_the_true_time(shape):
    cases = [shape(np.random.default_rng(seed)) for seed in range(20)]
    ranges = [next(limits.warnings_of(case))[1:] for case in cases]
    held = [a <= limits.reached_on(case) <= b for case, (a, b) in zip(cases, ranges, strict=True)]
    assert sum(held) >= 15 and np.median(np.diff(ranges)) < 3


def test_it_is_the_peak_of_a_sawtooth_that_reaches_the_limit():
    teeth = 12 * (DAYS % 1 - 1) + noise(0.1)
    assert events_of(93 + teeth) == events_of(70 + 20 * (DAYS * 24 / 23.2 % 1) + noise(0.1)) == []
    (event,) = events_of(80 + DAYS + teeth)
    assert 16 < day_of(event.timestamp) < 19


@pytest.mark.parametrize(
    "shape", [limits.battery_with_a_knee, limits.solar_panel_fails, limits.leaking_heap]
)
def test_a_curve_or_a_swing_is_told_once_and_in_time(shape):
    cases = [shape(np.random.default_rng(seed)) for seed in range(5)]
    leads = []
    for case in cases:
        ((day, _, _),) = limits.warnings_of(case)
        leads.append((limits.reached_on(case) - day) / case.warn_days)
    assert min(leads) > 0.25 and 0.5 < np.median(leads) < 1.5


def test_a_leak_is_seen_in_the_troughs_while_a_collector_holds_the_peaks():
    floor = 20 + 4 * DAYS
    (event,) = events_of(floor + np.maximum(90 - floor, 0) * (DAYS * 7.3 % 1) + noise(0.1))
    assert 16.5 < day_of(event.timestamp) < 17.5


def test_a_short_horizon_needs_no_days_of_history():
    minutes = np.arange(400)
    values = 20 + 0.25 * minutes + noise(0.1)[:400]
    (event,) = detect(values, START + 60 * minutes, kinds="limit", limit=100, warn_before="2h")
    assert 195 < event.index < 230


def test_a_step_is_no_trend_but_brings_one_nearer():
    step = 15 * np.clip((DAYS - 12) * 50, 0, 1) + noise()
    assert events_of(70 + step) == []
    (event,) = events_of(60 + DAYS + step)
    assert 21 < day_of(event.timestamp) < 23


def test_a_cleaning_ends_the_warning_and_the_next_filling_is_told_again():
    first, ending, second = events_of(55 + 3 * DAYS - 40 * (DAYS > 14) + noise())
    assert ending.ends == first.id and 14 < day_of(ending.timestamp) < 14.5
    assert ending.reaches_limit_at is None and "clear of its limit" in ending.summary
    assert 24.5 < day_of(second.timestamp) < 26


def test_a_habit_of_cleaning_is_trusted_until_it_is_overdue():
    values = 50 + 8 * np.where(DAYS < 20, DAYS % 5, DAYS - 20) + noise(0.1)
    warnings = [day_of(event.timestamp) for event in events_of(values) if not event.ends]
    assert not any(10 < day < 25 for day in warnings) and 25 < warnings[-1] < 25.8


def test_a_warning_ends_if_the_growth_stops():
    warning, ending = events_of(65 + 3 * np.minimum(DAYS, 10) + noise())
    assert ending.ends == warning.id


def test_a_series_that_hovers_at_its_limit_does_not_flap():
    around = wander(np.random.default_rng(0), DAYS.size, 30, 1) + 3 * np.sin(2 * np.pi * DAYS)
    assert len(events_of(np.minimum(75 + 3 * DAYS, 99) + around)) == 1


def test_a_jump_past_the_limit_is_critical_and_a_lone_reading_is_nothing():
    values = 50 + noise()
    values[1000], values[2000:] = 500, 120
    (event,) = events_of(values)
    assert 2000 < event.index < 2005 and event.score > 90
    assert event.reaches_limit_at == event.timestamp and "has reached" in event.summary


@pytest.mark.parametrize(("slope", "settings"), [(0, {"direction": "up"}), (1, {})])
def test_a_series_that_starts_beyond_its_limit_is_told_once(slope, settings):
    (event,) = events_of(104 + slope * DAYS + noise(), **settings)
    assert event.direction == "up" and day_of(event.timestamp) < 4


@pytest.mark.parametrize("settings", [{"counter": True}, {}])
def test_a_counter_is_held_to_its_limit_by_its_rate(settings):
    counts = np.random.default_rng(0).poisson(600 * (40 + 3 * DAYS)).cumsum()
    (event,) = events_of(counts, **settings)
    assert event.is_rate and 16 < day_of(event.timestamp) < 18


def test_a_disk_that_only_fills_is_held_to_its_limit_by_its_level():
    (event,) = events_of(40 + np.random.default_rng(0).exponential(3 / 144, DAYS.size).cumsum())
    assert not event.is_rate and 16 < day_of(event.timestamp) < 18.5


def test_the_kind_comes_with_its_setting_unless_the_kinds_leave_it_out(caplog):
    ramp, times = 40 + 3 * DAYS + noise(), START + DAY * DAYS
    assert [e.type for e in detect(ramp, times, limit=100, warn_before="3d")] == ["limit"]
    assert (
        events_of(ramp, kinds="jump,kink") == events_of(ramp, kinds="all", warn_before=None) == []
    )
    assert "the kinds leave out limit" in caplog.text
    with pytest.raises(InputError, match="the kind limit needs warn-before"):
        detect(ramp, kinds="limit", limit=100)
    with pytest.raises(InputError, match="warn-before needs a limit"):
        detect(ramp, warn_before="3d")


def test_a_restart_changes_nothing():
    values, settings = (
        55 + 3 * DAYS - 40 * (DAYS > 14) + noise(),
        {"limit": 100, "warn_before": "3d"},
    )
    times, state, events = START + (DAY * DAYS).round(), None, []
    for rows in np.array_split(np.arange(DAYS.size), 23):
        detector = Detector(state=state, **settings)
        events += filter(None, map(detector.update, values[rows], times[rows]))
        state = detector.state()
    assert events == detect(values, times, **settings)


def test_a_jump_has_a_date_only_if_its_slope_is_real():
    def dates(slope):
        for seed in range(10):
            level = wander(np.random.default_rng(seed), DAYS.size, 50, 0.3) + noise(seed=seed)
            values = 20 + slope * DAYS + 10 * (DAYS > 9) + level
            jumps = events_of(values, kinds="jump", warn_before=None)
            yield max(jumps, key=lambda jump: jump.size).reaches_limit_at

    assert not any(dates(0)) and all(dates(2))


def test_a_kink_has_a_date_unless_it_levels_off():
    values = 20 + 10 * np.clip(DAYS - 20, 0, 3) + noise()
    rise, stop = events_of(values, kinds="kink", warn_before=None)
    assert 26 < day_of(rise.reaches_limit_at) < 31 and stop.reaches_limit_at is None


def test_a_jump_back_from_beyond_the_limit_is_not_past_it():
    up, back = events_of(
        50 + 60 * ((DAYS > 9) & (DAYS < 10)) + noise(), kinds="jump", warn_before=None
    )
    assert up.summary.endswith("it is past 100")
    assert back.ends == up.id and back.reaches_limit_at is None
