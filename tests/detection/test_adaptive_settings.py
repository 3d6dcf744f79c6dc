from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from floc_stream import detect, evaluate
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.pipeline import Pipeline
from tests.detection.test_adaptive_ordinary_data import (
    SEEDS,
    assert_changes,
    assert_mostly,
    levels,
    noise,
)

DAY = 86400


@pytest.mark.parametrize(("kinds", "most"), [("jump,kink", 2600), ("all", 3 * 1024)])
def test_a_state_is_at_most_three_kilobytes(kinds, most):
    table = Pipeline(PipelineConfig(DetectorSettings(kinds=kinds))).table
    assert len(table.dump(table.slots([b"a"]))[0]) <= most


@pytest.mark.parametrize("confidence", [0, 0.5, 0.96])
@pytest.mark.parametrize("bins", [None, (5,), (2, 40)])
def test_false_alarms_come_at_the_rate_asked_for(confidence, bins):
    settings = {"arl": 2000, "confidence": confidence, "jump_bins": bins, "kink_bins": bins}
    assert 0.7 < evaluate(runs=300, horizon=1000, **settings).arl.value / 2000 < 2


def test_confidence_trades_delay_for_certainty_and_the_wait_is_capped():
    quick, sure = (evaluate(jump=1, change_at=800, runs=200, confidence=c) for c in (0, 0.99))
    assert quick.delay.high < sure.delay.low
    assert quick.jump_share.high < sure.jump_share.low
    values = noise(2000) + levels((0, 1000), (1, 1000))
    (at_once,), (capped,) = detect(values, confidence=0), detect(values, confidence=0.9999)
    assert at_once.decided_index == at_once.index
    assert capped.decided_index - capped.index <= 122


def test_changes_below_the_minimum_sizes_are_absorbed():
    index = np.arange(5000)
    shape = levels((0, 1000), (1, 1000), (4, 3000))
    shape += 0.01 * np.maximum(index - 2999, 0) + 0.2 * np.maximum(index - 3999, 0)

    def runs(**settings):
        return [detect(shape + 0.1 * noise(5000, seed), **settings) for seed in SEEDS]

    small_jump, jump = ("jump", "up", 1000), ("jump", "up", 2000)
    small_kink, kink = ("kink", "up", 3000), ("kink", "up", 4000)
    assert_mostly(runs(), small_jump, jump, small_kink, kink, slack=15)
    assert_mostly(runs(min_jump=2, min_kink=0.1), jump, kink)
    assert_mostly(runs(kink_bins=()), small_jump, jump)
    assert_mostly(runs(jump_bins=()), small_kink, kink, slack=15)


def test_min_change_is_relative_to_the_level_and_waits_for_a_kink_to_get_there():
    steps = levels((100, 1000), (103, 1000), (110, 1000)) + 0.2 * noise(3000)
    assert_changes(detect(steps, min_change="5%"), ("jump", "up", 2000))
    assert detect(steps, min_change=0.05)[0] == detect(steps, min_change="5%")[0]
    ramp = 100 + 0.02 * np.maximum(np.arange(-999, 2001), 0) + 0.2 * noise(3000)
    (event,) = detect(ramp, min_change="10%")
    assert_changes([event], ("kink", "up", 1000), slack=15)
    assert 1480 < event.decided_index < 1560


@pytest.mark.parametrize(("direction", "onset"), [("up", 1000), ("down", 1040)])
def test_a_change_in_the_other_direction_is_withheld_and_costs_no_warmup(direction, onset):
    values = levels((0, 1000), (8, 40), (0, 1000)) + noise(2040)
    assert_changes(detect(values, direction=direction, warmup=200), ("jump", direction, onset))


def test_a_short_warmup_goes_with_wide_bins():
    values = noise(9000) + levels((0, 6000), (0.6, 3000))
    events = detect(values, warmup=20, jump_bins=(200,), kink_bins=())
    assert_changes(events, ("jump", "up", 6000), slack=100)


@pytest.mark.parametrize("seed", range(3))
def test_a_counter_is_quiet_through_resets_and_reports_a_new_rate(seed):
    rises = 10 + noise(3000, seed) + levels((0, 2000), (5, 1000))
    count = rises.cumsum()
    for reset in (100, 700, 1500):
        count[reset:] -= count[reset]
    assert detect(count[:2000], counter=True) == []
    assert detect(np.arange(3000) % 700 * 10, counter=True) == []
    (event,) = detect(count, 10 * np.arange(3000), counter=True)
    assert_changes([event], ("jump", "up", 2000))
    assert event.size == pytest.approx(0.5, abs=0.15)


def wave(times):
    return 30 * np.sin(2 * np.pi * times / DAY)


def shifts(times):
    return 60.0 * ((times % DAY >= 9 * 3600) & (times % DAY < 17 * 3600))


@pytest.mark.parametrize("cycle", [wave, shifts])
@pytest.mark.parametrize("spacing", [20, 300, 420, 3600])
@pytest.mark.parametrize(("sigma", "trend"), [(0, 0), (1, 0), (1, 5 / DAY)])
def test_a_season_is_removed_and_a_jump_on_it_is_found(cycle, spacing, sigma, trend):
    times = np.arange(0, 24 * DAY, spacing)
    onset = int(0.81 * len(times))
    values = cycle(times) + trend * times + sigma * noise(len(times))
    values[onset:] += 8
    # At the default ARL, one series in ten of this length has a false alarm.
    events = detect(values, times, season="1d", arl=max(1e6, 1000 * len(times)))
    assert_changes(events, ("jump", "up", onset))


def test_an_outlier_or_a_jump_while_the_season_is_learned_causes_no_flood():
    times = np.arange(0, 30 * DAY, 60)
    values = wave(times) + noise(len(times)) + 8 * (times >= 28.3 * DAY)
    values[[0, 700, 2000]] = 1e30
    assert len(detect(values, times, season="1d")) == 1
    *early, last = detect(values + 20 * (times >= 0.6 * DAY), times, season="1d")
    assert len(early) <= 4
    assert last.size == pytest.approx(8, abs=1.5)


def test_a_season_follows_the_zones_clocks():
    start = datetime(2026, 3, 20, tzinfo=ZoneInfo("UTC"))
    moments = [start + timedelta(minutes=5 * n) for n in range(288 * 14)]
    hours = np.array([moment.astimezone(ZoneInfo("Europe/Berlin")).hour for moment in moments])
    values = 40 * ((hours >= 8) & (hours < 18)) + noise(len(hours))
    assert detect(values, moments, season="1d", timezone="Europe/Berlin") == []
    assert detect(values, moments, season="1d") != []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"warmup": 19}, "at least 20"),
        ({"arl": 50}, "from 100 to 1e10"),
        ({"sigma": 1}, "only to method classic"),
        ({"method": "classic", "season": "1d"}, "only to method adaptive"),
        ({"method": "classic", "min_change": "5%"}, "only to method adaptive"),
        ({"min_change": "much%"}, "such as 5%"),
        ({"direction": "sideways"}, "direction"),
        ({"season": "daily"}, "should be seconds"),
    ],
)
def test_settings_that_do_not_fit_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        detect([], **settings)
