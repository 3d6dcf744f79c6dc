"""Ordinary series that are easily misread: gauges that climb, small counts, humps and angles."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream import Detector, Fleet, detect
from floc_stream.cli.main import commands
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.rules import RuleSettings
from floc_stream.errors import InputError
from floc_stream.worker.durability.mark import PartitionConfig, PrimedExtent, decode_config

DAY, MONDAY = 86_400, 1_767_571_200
each_seed = pytest.mark.parametrize("seed", range(3))
RANDOM = np.random.default_rng


def told(events):
    return [(each.type, each.direction) for each in events if not each.ends]


@each_seed
def test_a_spike_is_found_in_records_that_come_early(seed):
    values, gaps = RANDOM(seed).normal(60, 0.2, 700), np.full(700, 900)
    values[600:604], gaps[600:605] = [63, 64, 64, 62], 180
    first, *_ = detect(values, MONDAY + gaps.cumsum(), kinds="all")
    assert (first.type, first.direction, first.index) == ("spike", "up", 600)


@pytest.mark.parametrize("tooth", [12, 40])
def test_a_lag_that_is_often_cleared_is_a_gauge_and_its_growth_a_rise(tooth):
    made = RANDOM(0).poisson(300, (6000 // tooth, tooth))
    lag = made.cumsum(axis=1).ravel() + 30 * (np.arange(6000) - 4000).clip(0)
    events = [each for each in detect(lag) if each.decided_index > 1000]
    assert events[0].direction == "up" and 4000 < events[0].decided_index < 4800
    assert not any(each.is_rate for each in events)


def test_a_long_climb_does_not_make_an_old_gauge_a_counter():
    random = RANDOM(0)
    lag = np.r_[random.normal(500, 20, 2000), 500 + random.poisson(50, 800).cumsum()]
    detector = Detector()
    events = detector._extend(lag, None)
    assert told(events)[0] == ("kink", "up")
    (pool,) = detector._pipeline.table.pools.values()
    assert not pool.method.status(pool.states, 0).counter


def fleet_events(values, name="a", running=False, **settings):
    times, fleet = MONDAY + 10 * np.arange(len(values)), Fleet(**settings)
    if not running:
        return fleet.update([name] * len(values), times, values)
    both = np.c_[np.ones(len(values)), values].ravel()
    return fleet.update(["u/running", f"u/{name}"] * len(values), times.repeat(2), both)


@pytest.mark.parametrize("context", [{}, {"when": "running"}])
@pytest.mark.parametrize(
    ("settings", "is_rate"),
    [
        ({}, True),
        ({"counter": False}, False),
        ({"rules": [{"match": "*", "counter": False}]}, False),
    ],
)
def test_no_counter_means_no_counter(settings, is_rate, context):
    counts = RANDOM(0).poisson(np.repeat([50, 100], 1500)).cumsum() * 1.0
    events = fleet_events(counts, running=bool(context), **settings, **context)
    assert {each.is_rate for each in events} == {is_rate}


def test_no_counter_overrules_a_formats_mark():
    rules = RuleSettings.parse({}).resolve(DetectorSettings(counter=False), "/counter")
    assert not any(rule.detector.counter for rule in rules)


@pytest.mark.parametrize(
    ("settings", "version"), [({}, 1), ({"counter": False}, 2), ({"wraps_at": 360}, 2)]
)
def test_a_workers_stored_config_keeps_its_meaning(settings, version):
    config = config_of_keywords(settings)
    encoded = PartitionConfig(config, PrimedExtent()).encoded
    stored = json.loads(zlib.decompress(encoded))
    assert decode_config(encoded).pipeline.detector == config.detector
    assert stored["version"] == version
    assert (stored["detector"]["counter"] is False) == ("counter" not in settings)


def test_classic_takes_no_counter():
    assert detect([1.0, 2.0], method="classic", counter=False) == []


@pytest.mark.parametrize("counter", [None, True])
@pytest.mark.parametrize("factor", [1e-3, 1 / 8, 1000])
def test_a_counter_that_changes_its_unit_is_soon_watched_as_before(factor, counter):
    times = np.arange(0, 16 * DAY, 300)
    rate = 3000 * (1 + 0.6 * np.sin(2 * np.pi * times / DAY))
    rate[3600:] *= 0.3
    counts = RANDOM(1).poisson(rate).cumsum() * np.where(np.arange(len(times)) < 3000, 1, factor)
    events = detect(counts.round(), MONDAY + times, counter=counter)
    first, *_ = (each for each in events if each.decided_index >= 3000)
    assert (first.direction, first.onset_index) == ("down", pytest.approx(3600, abs=2))
    assert counter or min(min(e.before.slope, e.after.slope) for e in events) >= 0


def test_a_restart_into_an_outage_is_no_new_unit():
    counts = RANDOM(0).poisson(np.repeat([5000, 10], 1000)).cumsum()
    counts[1000:] -= counts[999]
    assert told(detect(counts)) == [("kink", "down")]


@each_seed
def test_two_requests_a_minute_that_stop_are_a_jump_within_the_hour(seed):
    times, onset = np.arange(0, 12 * DAY, 60), 11 * 1440 + 600
    hours = times % DAY / 3600
    counts = RANDOM(seed).poisson(0.1 + 2 / (1 + np.exp(2 * (np.abs(hours - 13) - 5))))
    counts[onset:] = 0
    events = [e for e in detect(counts, MONDAY + times, kinds="all") if e.index > 7 * 1440]
    first = next(each for each in events if each.decided_index >= onset)
    assert told([first]) == [("jump", "down")] and first.decided_index < onset + 60
    assert not any(each.type == "noise" for each in events)


@each_seed
def test_a_hump_of_eleven_records_is_a_jump(seed):
    values = RANDOM(seed).normal(size=400)
    values[300:311] += [4, 23, 70, 95, 74, 48, 30, 19, 12, 7, 4]
    events = detect(values, 7 * DAY * np.arange(400))
    assert told(events) == [("jump", "up")] and events[0].decided_index < 313
    assert events[1].ends == events[0].id


@each_seed
def test_a_large_hump_is_a_jump_in_a_series_that_wanders(seed):
    values = RANDOM(seed).normal(size=400) + 1.5 * np.sin(np.arange(400) / 8)
    values[300:312] += [8, 20, 30, 34, 30, 24, 20, 14, 10, 8, 6, 4]
    jump, *_ = detect(values, 7 * DAY * np.arange(400))
    assert told([jump]) == [("jump", "up")] and jump.size > 12 and 300 < jump.decided_index < 313


@pytest.mark.parametrize("size", [8, 1000])
def test_an_excursion_of_eight_records_is_no_hump(size):
    for seed in range(25):
        values = RANDOM(seed).normal(size=400)
        values[300:308] += size
        assert detect(values) == []


def test_the_tip_of_a_long_tooth_is_no_spike_but_a_leap_as_high_is():
    lengths = RANDOM(0).geometric(0.25, 1500).clip(max=20)
    teeth = np.concatenate([np.arange(length) for length in lengths]) + 1.0
    for last, kinds in ((np.arange(1, 27), []), ([1, 2, 26], [("spike", "up")])):
        lag = np.r_[teeth, last]
        events = detect(lag + RANDOM(0).normal(0, 0.1, len(lag)), kinds="spike")
        assert told(each for each in events if each.index >= len(teeth)) == kinds


def daily_round(seed, phase):
    times = 600 * np.arange(600)
    return 80 * np.sin(2 * np.pi * (times / DAY + phase)) + RANDOM(seed).normal(0, 5, 600), times


def test_a_daily_cycle_is_seldom_a_change_between_its_first_swing_and_its_being_learnt():
    found = [detect(*daily_round(seed, seed / 24), kinds="all") for seed in range(24)]
    late = told(each for events in found for each in events if each.decided_index > 120)
    assert len(late) <= 3 and not any(kind == "spike" for kind, _ in late)


def test_a_young_series_that_was_straight_is_told_when_it_turns_back():
    values = 150 - np.abs(np.arange(260) - 150) + RANDOM(0).normal(0, 2, 260)
    assert told(detect(values, 600 * np.arange(260))) == [("kink", "down")]


def test_a_young_series_that_curves_within_minutes_has_no_daily_round():
    values, times = daily_round(0, 0)
    assert told(detect(values[:280], times[:280])) == []
    assert ("kink", "up") in told(detect(values[:280], times[:280] // 600))


def test_a_fault_is_forgotten_by_the_day_however_slow_the_series():
    def second_score(interval, days_between):
        values, apart = RANDOM(0).normal(size=300 + 400 * DAY // interval), days_between * DAY
        values[[-10 - apart // interval, -10]] = 16
        events = detect(values, interval * np.arange(len(values)), kinds="spike")
        return [each.score for each in events if not each.ends][-1]

    for interval in (3600, DAY):
        assert second_score(interval, 10) < second_score(interval, 100) - 3
        assert second_score(interval, 100) == pytest.approx(second_score(interval, 300), abs=1)


@pytest.mark.parametrize("min_score", [35, 50, 75])
def test_a_statistic_has_reached_its_threshold(min_score):
    random = RANDOM(0)
    values = random.normal(size=20_000) + np.resize([0, 1, 0, 3, 0, 30], 40).repeat(500)
    events = detect(values, kinds="all", min_score=min_score)
    scored = [each for each in events if each.statistic is not None]
    assert len(scored) > 3 and all(each.statistic >= each.threshold for each in scored)


def wind(seed, start=0):
    """It lies about the end of its range, and turns by 40 at record 1000 and back at 1400."""
    turned = RANDOM(seed).normal(start - 10, 6, 2000) + 40 * (np.arange(2000) // 200 % 10 == 5)
    turned[1200:1400] += 40
    return (turned - start) % 360 + start


@pytest.mark.parametrize("context", [{}, {"when": "running"}])
@pytest.mark.parametrize("start", [0, -180])
def test_an_angle_is_followed_through_its_wrap_and_told_in_its_own_range(start, context):
    settings = {"wraps_at": 360, "running": bool(context), **context}
    turn, back = fleet_events(wind(0, start), **settings)
    assert (turn.type, turn.size, turn.relative_size) == ("jump", pytest.approx(40, abs=6), None)
    levels = turn.before.level, turn.after.level, back.after.level
    assert levels == pytest.approx((start + 350, start + 30, start + 350), abs=6)
    assert all(start <= value <= start + 360 for _, value in turn.sketch + back.sketch)
    assert back.ends == turn.id and " turned by +" in turn.summary and "%" not in turn.summary


def test_an_angles_follow_ups_are_in_its_range_however_it_is_batched():
    def follow_ups(size):
        detector, found, values = Detector(wraps_at=360), [], wind(1, -180)[:1300]
        detector._pipeline.on_follow_up = found.append
        for first in range(0, len(values), size):
            detector._extend(values[first : first + size], None)
        detector._pipeline.follow_up_now()
        return found

    found = follow_ups(1300)
    assert found == follow_ups(70)
    assert found[-1].latest.expected == pytest.approx(170, abs=3)
    assert all(abs(value) <= 180 for each in found for p in each.chart for value in p[1:5])


def test_a_stored_angle_keeps_its_range_and_its_open_change():
    stored = json.loads((Path(__file__).parents[1] / "fixtures/state-v4-angle.json").read_text())
    detector = Detector(state=base64.b64decode(stored["state"]), **stored["settings"])
    # No reading is negative, so only the state knows that the range starts at -180.
    assert min(stored["values"]) > 0
    (back,) = filter(None, map(detector.update, stored["values"]))
    assert back.ends == stored["open"] and back.after.level == pytest.approx(170, abs=5)
    assert back.before.level == pytest.approx(-150, abs=8)


def advice(tmp_path, *flags, **columns):
    path = tmp_path / "mast.csv"
    pd.DataFrame({"time": MONDAY + 600 * np.arange(2000), **columns}).to_csv(path, index=False)
    return CliRunner().invoke(commands, ["scan", str(path), *flags], catch_exceptions=False).stderr


def test_scan_suggests_the_flag_or_a_rule_for_an_angle(tmp_path):
    assert "\ntry: --wraps-at 360\n" in advice(tmp_path, heading=wind(0, -180))
    assert "try: --wraps-at 6.283185\n" in advice(tmp_path, phase=np.radians(wind(0)))
    assert "wraps-at" not in advice(tmp_path, "--wraps-at", "360", heading=wind(0))
    mixed = advice(tmp_path, heading=wind(0), speed=RANDOM(0).normal(5, 1, 2000))
    assert 'match = "heading" and wraps-at = 360' in mixed and "try:" not in mixed


def test_scan_takes_no_sawtooth_switch_or_noise_for_an_angle(tmp_path):
    random, rows = RANDOM(0), np.arange(2000)
    switch = 10 + 340 * (rows // 50 % 2) + random.normal(0, 1, 2000)
    columns = {"tooth": 7.3 * rows % 360, "switch": switch, "noise": random.uniform(0, 360, 2000)}
    assert "angle" not in advice(tmp_path, **columns)


def test_a_phase_that_turns_steadily_is_quiet():
    phase = (7.3 * np.arange(3000) + RANDOM(0).normal(0, 2, 3000)) % 360
    assert detect(phase, wraps_at=360, kinds="all") == []


@pytest.mark.parametrize(
    "other",
    [{"counter": True}, {"limit": 5}, {"mode": "m"}, {"given": "g"}, {"peers": True, "every": 60}],
)
def test_what_makes_no_sense_for_an_angle_is_refused(other):
    with pytest.raises(InputError, match=f"does not go with .*{next(iter(other))}"):
        Fleet(wraps_at=360, **other)


@pytest.mark.parametrize("seed", range(5))
def test_a_fall_over_several_records_is_told_from_the_level_that_it_left(seed):
    rng = np.random.default_rng(seed)
    values = 100 + np.convolve(rng.normal(0, 0.3, 203), np.ones(4), "valid")
    values[94:] = np.r_[97, 52, 48, rng.normal(24, 0.01, 103)]
    first = detect(values, 3600.0 * np.arange(200))[0]
    assert (first.before.level, first.after.level) == pytest.approx((100, 24), abs=2.5)
