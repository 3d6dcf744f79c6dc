"""Ordinary data that breaks other detectors. Default settings, unless a test says otherwise."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from floc_stream import detect

each_seed = pytest.mark.parametrize("seed", range(5))
SEEDS = range(40)
NO_HABITS = {"habits": False}


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def levels(*pairs):
    return np.concatenate([np.full(length, float(level)) for level, length in pairs])


def correlated(length, phi, seed):
    values = noise(length, seed)
    for index in range(1, length):
        values[index] += phi * values[index - 1]
    return values * np.sqrt(1 - phi**2)


def assert_changes(events, *expected, slack=3):
    """Each expected change is a type, a direction and an onset."""
    found = [(event.type, event.direction, event.onset_index) for event in events]
    assert [change[:2] for change in found] == [change[:2] for change in expected], found
    for (*_, onset), (*_, true_onset) in zip(found, expected, strict=True):
        assert abs(onset - true_onset) <= slack, found


def assert_mostly(runs, *expected, slack=5):
    """The defaults mistype a few changes in a hundred, so one seed would test only its luck."""
    wrong = []
    for events in runs:
        try:
            assert_changes(events, *expected, slack=slack)
        except AssertionError as error:
            wrong.append(error)
    assert len(wrong) <= len(runs) / 10, wrong


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(1000),
        np.full(1000, 0.1),
        np.full(1000, 1e12),
        np.full(1000, -1e-30),
        0.1 * np.arange(50_000),
        1e12 - np.arange(5000) / 3,
        -7 + 1e-9 * np.arange(5000),
        np.round(0.013 * np.arange(5000), 1),
        (0.37 * np.arange(20_000)).astype(np.float32),
        np.tile([0.0, 1.0], 2000),
    ],
)
def test_exact_data_without_a_change_is_quiet(values):
    assert detect(values) == []


@pytest.mark.parametrize("scale", [1, 1e-9, 1e12])
def test_a_constant_ignores_a_blip_and_reports_a_step(scale):
    assert detect(scale * levels((2, 500), (3, 1), (2, 500))) == []
    (event,) = detect(scale * levels((2, 500), (3, 500)))
    assert_changes([event], ("jump", "up", 500), slack=0)
    assert event.size == pytest.approx(scale, rel=0.05)
    after_a_spike = levels((2, 300), (100, 1), (2, 199), (3, 500))
    assert_changes(detect(scale * after_a_spike), ("jump", "up", 500), slack=0)


def test_an_exact_line_that_bends_or_steps_is_typed():
    index = np.arange(2000.0)
    assert_changes(detect(index + 0.5 * np.maximum(index - 999, 0)), ("kink", "up", 1000))
    assert_changes(detect(np.maximum(index - 999, 0)), ("kink", "up", 1000))
    assert_changes(detect(index - 0.2 * (index >= 1000)), ("jump", "down", 1000))


@each_seed
def test_a_large_drop_is_one_jump_with_its_lines(seed):
    (event,) = detect(levels((100, 300), (65, 3000)) + noise(3300, seed))
    assert_changes([event], ("jump", "down", 300), slack=0)
    assert event.size == pytest.approx(-35, abs=1.5)
    assert event.before.level == pytest.approx(100, abs=0.5)
    assert event.after.level == pytest.approx(65, abs=1.5)
    assert event.noise == pytest.approx(1, abs=0.2)
    assert event.onset_index <= event.index <= event.decided_index
    assert event.statistic >= event.threshold


@pytest.mark.parametrize("outlier", [150, 1e30, -1e308])
@pytest.mark.parametrize("index", [0, 1, 11, 12, 50, 199, 600, 995, 1004])
def test_a_lone_outlier_is_nothing_and_blinds_nothing(outlier, index):
    values = 100 + noise(2000, index) + levels((0, 1000), (3, 1000))
    values[index] = outlier
    events = detect(values)
    assert_changes(events, ("jump", "up", 1000))
    assert events[0].size == pytest.approx(3, abs=1.2)


@pytest.mark.parametrize("length", [2, 3, 5, 8])
@pytest.mark.parametrize("height", [5, 50, -1e30])
def test_an_excursion_that_has_ended_is_not_a_jump(length, height):
    shape = levels((0, 700), (height, length), (0, 800 - length), (3, 1000))
    assert_mostly([detect(shape + noise(2500, seed)) for seed in SEEDS], ("jump", "up", 1500))


@each_seed
def test_up_then_down(seed):
    values = levels((0, 1000), (5, 1000), (0, 1000)) + noise(3000, seed)
    assert_changes(detect(values), ("jump", "up", 1000), ("jump", "down", 2000))


@pytest.mark.parametrize("apart", [40, 70, 150, 199])
@pytest.mark.parametrize(("first", "second"), [(6, 6), (10, -6), (3, -6), (50, -50), (-2, 8)])
def test_a_second_jump_during_the_warmup_is_reported(apart, first, second):
    values = levels((0, 1000), (first, apart), (first + second, 2000))
    runs = [detect(values + noise(len(values), seed)) for seed in SEEDS]
    way = {True: "up", False: "down"}
    assert_mostly(runs, ("jump", way[first > 0], 1000), ("jump", way[second > 0], 1000 + apart))
    assert sum(0 <= last.index - (1000 + apart) <= 10 for *_, last in runs) >= len(runs) - 2


@each_seed
@pytest.mark.parametrize("onset", [5, 30, 100, 180])
def test_a_change_in_the_first_warmup_does_not_poison_the_baseline(seed, onset):
    values = levels((0, onset), (8, 1500 - onset), (11, 500)) + noise(2000, seed)
    early = [("jump", "up", onset)] * (onset >= 30)
    assert_changes(detect(values), *early, ("jump", "up", 1500))
    assert_changes(detect(values, warmup=200), ("jump", "up", 1500))


@each_seed
def test_a_kink_is_one_event_in_units_a_second(seed):
    index = np.arange(4000)
    values = noise(4000, seed) - 0.5 * np.maximum(index - 999, 0)
    (event,) = detect(values, 60 * index)
    assert_changes([event], ("kink", "down", 1000))
    assert event.size == pytest.approx(-0.5 / 60, rel=0.5)
    assert event.after.slope - event.before.slope == pytest.approx(event.size)


@each_seed
def test_a_surge_of_no_clean_shape_is_reported(seed):
    values = noise(2000, seed)
    values[1000:1020] += 80 * np.sin(np.linspace(0.1, 3, 20))
    assert detect(values)[0].onset_index in range(990, 1005)


@each_seed
@pytest.mark.parametrize("slope", [0.05, 1000])
def test_gaps_and_irregular_times_in_a_trend_are_nothing(seed, slope):
    with_gap = np.r_[0:300, 600:2000]
    irregular = np.random.default_rng(seed).exponential(size=3000).cumsum()
    for times in (with_gap, irregular, np.r_[0:500, 10**6 : 10**6 + 500]):
        assert detect(slope * times + noise(len(times), seed), times) == []


def test_a_jump_during_a_gap_has_its_onset_at_the_first_record_after_it():
    times = np.r_[0:1000, 1100:1600]
    (event,) = detect(noise(1500) + levels((0, 1000), (9, 500)), times)
    assert (event.onset_index, event.onset_timestamp) == (1000, "1970-01-01T00:18:20Z")


def test_missing_values_are_skipped_and_never_read_as_zero():
    values = 100 + noise(2000) + levels((0, 1200), (4, 800))
    holed = values.tolist()
    holed[400:700] = [None, float("nan"), float("inf")] * 100
    kept = np.r_[0:400, 700:2000]
    assert detect(holed) == detect(values[kept], kept)
    assert_changes(detect(holed), ("jump", "up", 900))


@pytest.mark.parametrize("sharing", [2, 10, 2000])
def test_records_that_share_a_timestamp_are_all_used(sharing):
    values = noise(2000) + levels((0, 1000), (4, 1000))
    assert_changes(detect(values, np.arange(2000) // sharing), ("jump", "up", 1000))


@pytest.mark.parametrize("slope", [0, 0.1])
@pytest.mark.parametrize(
    ("rows", "error"),
    [
        (slice(0, 1), 2e9),
        (slice(0, 5), -1.7e9),
        (slice(500, 501), 2e9),
        (slice(500, 503), 2e9),
        (slice(500, 501), -1.7e9),
        (slice(500, None), -3600),
        (slice(500, None), -1.7e9),
        (slice(500, None), -100),
    ],
)
def test_a_wrong_clock_neither_floods_nor_blinds(slope, rows, error):
    times = 1.7e9 + np.arange(3000)
    values = slope * np.arange(3000) + noise(3000) + levels((0, 2000), (4, 1000))
    times[rows] += error
    events = detect(values, times)
    assert len(events) <= (2 if slope else 1)
    assert (events[-1].type, round(events[-1].size / 4)) == ("jump", 1)


@pytest.mark.parametrize("resolution", [0.5, 2, 4])
@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
def test_a_coarse_sensor_is_quiet_until_it_really_moves(resolution, offset):
    shape = offset * resolution + levels((0, 5000), (8, 1000))
    readings = [np.round((shape + noise(6000, seed)) / resolution) * resolution for seed in SEEDS]
    assert_mostly(list(map(detect, readings)), ("jump", "up", 5000))


@each_seed
@pytest.mark.parametrize("length", [30, 300, 3000])
def test_a_stuck_period_is_nothing(seed, length):
    values = noise(length + 2500, seed) + levels((0, length + 1500), (3, 1000))
    values[1000 : 1000 + length] = values[999]
    assert_changes(detect(values), ("jump", "up", length + 1500))


def test_a_sensor_that_falls_to_exactly_zero_and_comes_back_is_two_jumps():
    values = (50 + noise(3000)) * levels((1, 1000), (0, 1000), (1, 1000))
    assert_changes(detect(values), ("jump", "down", 1000), ("jump", "up", 2000))


@pytest.mark.parametrize("factor", [1e-4, 0.1, 0.5, 2, 5, 100, 1e6])
def test_noise_that_grows_or_shrinks_neither_floods_nor_blinds(factor):
    false_events = 0
    for seed in range(10):
        values = noise(3000, seed) * levels((1, 1000), (factor, 2000))
        *earlier, last = detect(values + factor * levels((0, 2000), (4, 1000)))
        assert_changes([last], ("jump", "up", 2000))
        false_events += len(earlier)
    assert false_events <= 2


@pytest.mark.parametrize("phi", [0.6, 0.9])
def test_a_jump_shows_through_correlated_noise(phi):
    runs = [detect(correlated(5000, phi, seed) + levels((0, 4000), (5, 1000))) for seed in SEEDS]
    assert all(runs)
    assert_mostly(runs, ("jump", "up", 4000))


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e15, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(scale, shift):
    values = (
        noise(3000) + levels((0, 1000), (2, 2000)) + 0.1 * np.maximum(np.arange(-1999, 1001), 0)
    )
    expected, found = detect(values), detect(scale * values + shift)
    assert [event.type for event in expected] == ["jump", "kink"]
    assert [event.decided_index for event in found] == [event.decided_index for event in expected]
    assert [e.size for e in found] == pytest.approx([scale * e.size for e in expected], rel=1e-3)


@given(
    runs=st.lists(st.tuples(st.floats(), st.integers(1, 60)), max_size=20),
    steps=st.lists(st.sampled_from([0, 1e-6, 1, -5, 1e8]), min_size=1, max_size=7),
    settings=st.sampled_from([{}, {"confidence": 0}, {"counter": True}, {"season": 9}, NO_HABITS]),
)
@example(runs=[(3e30, 6)], steps=[1e8], settings=NO_HABITS)
def test_no_data_gives_a_malformed_event_or_leaves_a_series_blind(runs, steps, settings):
    values = levels((0, 1), *runs)
    times = np.resize(steps, len(values)).cumsum()
    if settings == NO_HABITS:  # With habits, wild data that recurs is rightly learnt as one.
        values = np.r_[values, noise(4000) + levels((0, 3500), (10, 500))]
        times = np.r_[times, times.max() + np.arange(4000)]
    events = detect(values, times, warmup=20, **settings)
    for event in events:
        json.dumps(dataclasses.asdict(event), allow_nan=False)
        assert 0 <= event.onset_index <= event.index <= event.decided_index
        assert None not in (event.size, event.type_probability, event.before, event.noise)
    if settings == NO_HABITS:
        assert events[-1].size == pytest.approx(10, abs=2)
