"""What a series learns with no settings: its cycles, its habits, and that it is a counter."""

import numpy as np
import pytest

from floc_stream import detect

HOUR, DAY = 3600, 86400
SEEDS = range(10)


def found(values, times, since=0, **settings):
    events = detect(values, times, **settings)
    return [(e.type, e.direction, e.decided_index) for e in events if e.decided_index >= since]


def assert_usually(make, kind, direction, within, others=0):
    """`make` gives values, times, the change's onset, and the record from which events count."""
    wrong = []
    for seed in SEEDS:
        values, times, onset, since = make(np.random.default_rng(seed))
        events = found(values, times, since)
        hits = [e for e in events if e[:2] == (kind, direction) and 0 <= e[2] - onset <= within]
        if not hits or len(events) > 1 + others:
            wrong.append(events)
    assert len(wrong) <= 1, wrong


def shift_work(times):
    return (times % DAY >= 7.1 * HOUR) & (times % DAY < 15.6 * HOUR)


@pytest.mark.parametrize("spacing", [30, 420, HOUR])
@pytest.mark.parametrize("cycle", [shift_work, lambda times: np.cos(2 * np.pi * times / DAY)])
def test_a_day_is_learnt_at_any_sampling_rate(cycle, spacing):
    def make(random):
        times = np.arange(0, 16 * DAY, spacing)
        onset = int(0.8 * len(times))
        values = 50 * cycle(times) + random.normal(size=len(times)) + 8 * (times >= times[onset])
        return values, times, onset, 4 * DAY // spacing

    assert_usually(make, "jump", "up", 60)


def test_a_week_is_learnt_and_survives_a_holiday():
    def make(random):
        times = np.arange(0, 70 * DAY, 1800)
        is_open = shift_work(times) & (times // DAY % 7 < 5) & (times // DAY != 37)
        values = 20 + 40 * is_open + random.normal(size=len(times)) - 10 * (times >= 51.9 * DAY)
        return values, times, int(51.9 * 48), 42 * 48

    assert_usually(make, "jump", "down", 60)


def test_a_day_that_moves_by_an_hour_is_followed():
    def make(random):
        times = np.arange(0, 30 * DAY, 600)
        own_clock = times + HOUR * (times >= 18 * DAY)
        values = 50 * np.sin(2 * np.pi * own_clock / DAY) + random.normal(size=len(times))
        return values + 8 * (times >= 24 * DAY), times, 24 * 144, 20 * 144

    assert_usually(make, "jump", "up", 60)


def test_a_cycle_that_grows_with_the_level_is_one_jump():
    def make(random):
        times = np.arange(0, 24 * DAY, 600)
        values = (200 + 100 * np.sin(2 * np.pi * times / DAY)) * random.normal(1, 0.01, len(times))
        return values * np.where(times >= 14 * DAY, 1.4, 1), times, 14 * 144, 4 * 144

    assert_usually(make, "jump", "up", 30)


def test_a_job_that_recurs_is_no_news():
    def make(random):
        times = np.arange(0, 14 * DAY, 120)
        is_backup = (times % DAY >= 2 * HOUR) & (times % DAY < 2.7 * HOUR)
        values = 80 * is_backup + random.normal(size=len(times)) + 10 * (times >= 11.5 * DAY)
        return values, times, int(11.5 * 720), 4 * 720

    assert_usually(make, "jump", "up", 30)


def duty_cycle(random):
    return 100.0 * np.repeat(np.arange(300) % 2, random.integers(15, 26, 300))[:5000]


def test_a_duty_cycle_is_a_habit_and_its_end_is_news():
    def make(random):
        values = duty_cycle(random) * (np.arange(5000) < 4000) + random.normal(size=5000)
        return values, np.arange(5000), 3980, 800

    assert_usually(make, "jump", "down", 400)


def test_without_habits_every_switch_is_reported():
    values = duty_cycle(np.random.default_rng(0)) + np.random.default_rng(1).normal(size=5000)
    assert len(found(values, None, 800, habits=False)) > 20 > 2 > len(found(values, None, 800))


def test_a_slow_change_shows_under_a_sawtooth():
    def make(random):
        teeth = np.concatenate([np.linspace(0, 40, n) for n in random.integers(18, 30, 400)])[:7000]
        leak = 0.04 * np.maximum(np.arange(7000) - 5000, 0)
        return 500 + teeth + leak, np.arange(7000), 5000, 1000

    assert_usually(make, "kink", "up", 1500)


def test_a_change_in_the_share_of_ones_is_a_jump():
    def make(random):
        values = random.random(4000) < np.where(np.arange(4000) < 3000, 0.05, 0.35)
        return values.astype(float), np.arange(4000), 3000, 0

    assert_usually(make, "jump", "up", 500)


@pytest.mark.parametrize("wrap", [2.0**60, 65536])
def test_a_counter_that_nobody_named_is_reported_in_its_own_terms(wrap):
    rises = np.random.default_rng(0).poisson(np.where(np.arange(3000) < 2000, 90, 45))
    counts = rises.cumsum()
    counts[700:] -= counts[700]
    (event,) = detect(counts % wrap, 15 * np.arange(3000))
    assert (event.type, event.direction, event.onset_index) == ("kink", "down", 2000)
    assert (event.before.slope, event.size) == pytest.approx((6, -3), abs=0.5)


def test_a_plain_change_is_reported_in_a_short_series():
    def make(random):
        return random.normal(size=60) + 8 * (np.arange(60) >= 30), DAY * np.arange(60), 30, 0

    assert_usually(make, "jump", "up", 15)


def test_a_large_excursion_that_lasts_is_reported_though_it_recedes():
    def make(random):
        values, weeks = random.normal(size=200), np.arange(1, 31)
        values[150:180] += 60 * weeks**2 * np.exp(-weeks / 1.5)
        return values, 7 * DAY * np.arange(200), 150, 0

    assert_usually(make, "jump", "up", 14, others=2)


def test_a_jump_on_a_cycle_and_a_trend_is_not_taken_for_growth():
    times = np.arange(0, 24 * DAY, HOUR)
    values = 30 * np.sin(2 * np.pi * times / DAY) + 5 * times / DAY + 8 * (times >= 466 * HOUR)
    for seed in SEEDS:
        noisy = values + np.random.default_rng(seed).normal(size=len(times))
        assert [(e.type, e.direction) for e in detect(noisy, times, season="1d")] == [
            ("jump", "up")
        ]


def test_spells_of_huge_bursts_are_a_habit():
    rows, events = np.arange(4000), []
    for random in map(np.random.default_rng, SEEDS):
        bursts = (random.random(len(rows)) < 0.08) & (rows % 500 < 150)
        values = random.normal(80, 30, len(rows)) + bursts * random.uniform(2e6, 5e6, len(rows))
        events += found(values, rows * 300)
    assert len(events) <= 2, events


@pytest.mark.parametrize(
    ("draw", "rest", "direction"),
    [
        (lambda random: random.poisson(0.4, 4000), 0, "down"),
        (lambda random: random.poisson(3, 4000), 0, "down"),
        (lambda random: random.random(4000) < 0.7, 1, "up"),
    ],
)
def test_errors_that_cease_are_a_jump(draw, rest, direction):
    def make(random):
        rows = np.arange(4000)
        return np.where(rows < 3000, draw(random), rest) * 1.0, rows * 60, 3000, 300

    assert_usually(make, "jump", direction, 400)


def test_a_tank_that_fills_and_drains_is_a_habit_after_five_rounds():
    needless = []
    for random in map(np.random.default_rng, SEEDS):
        rounds = [(random.integers(100, 140), random.integers(350, 450)) for _ in range(24)]
        turns = np.cumsum([0, *np.ravel(rounds)])
        rows, leak = np.arange(turns[-1]), turns[-5]
        level = np.interp(rows, turns, 30 + 60 * (np.arange(len(turns)) % 2))
        level -= 0.5 * np.maximum(rows - leak, 0)
        events = detect(level + random.normal(0, 0.2, len(rows)), rows * 60)
        assert any(e.direction == "down" and e.decided_index > leak for e in events)
        needless += [e for e in events if turns[10] <= e.decided_index < leak and not e.ends]
    assert len(needless) <= 5, needless


def test_one_outage_with_ragged_edges_is_no_habit():
    def make(random):
        rows = np.arange(1200)
        ragged = np.interp(rows, [293, 294, 297, 306, 310, 316, 325], [0, 50, 77, 77, 9, -4, 0])
        values = random.normal(100, 0.4, len(rows)) - ragged - 60 * (abs(rows - 1010) < 10)
        return values, rows * HOUR, 1001, 500

    assert_usually(make, "jump", "down", 15, others=1)
