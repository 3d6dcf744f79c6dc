"""Scores, faults that recur, and events that say only what happened."""

import numpy as np
import pytest

from floc_stream import Fleet, detect, plot

HOUR, DAY = 3600, 86400
SEEDS = range(10)


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def begun(events, kind):
    return [event for event in events if event.type == kind and not event.ends]


def assert_usually(holds):
    assert sum(bool(holds(np.random.default_rng(seed))) for seed in SEEDS) >= len(SEEDS) - 1


def test_a_larger_change_scores_higher_and_an_ending_has_no_score():
    scores = []
    for size in (4, 12, 60):
        values = noise(1500) + size * (abs(np.arange(1500) - 1000) < 100)
        jump, ending = detect(values)
        assert (ending.ends, ending.score) == (jump.id, None)
        scores.append(jump.score)
    assert 50 <= scores[0] < scores[1] < scores[2] < 100


def test_classic_has_no_score_and_takes_no_minimum():
    assert {e.score for e in detect(noise(900) + np.repeat([0, 9], 450), method="classic")} == {
        None
    }
    with pytest.raises(ValueError, match="only to method adaptive"):
        detect([], method="classic", min_score=70)


@pytest.mark.parametrize("min_score", [-1, 100, "high"])
def test_a_minimum_that_is_no_score_is_refused(min_score):
    with pytest.raises(ValueError, match=r"min.score"):
        detect([], min_score=min_score)


def test_min_score_trades_sensitivity_for_quiet():
    values = 100 + noise(9000)
    values[[2000, 4000, 6000, 8000]] += [-6, 12, -30, 200]
    found = {
        least: begun(detect(values, 60 * np.arange(9000), kinds="all", min_score=least), "spike")
        for least in (30, 50, 80, 95)
    }
    assert [spikes[0].index for spikes in found.values()] == [2000, 4000, 6000, 8000]
    assert all(event.score >= least for least, spikes in found.items() for event in spikes)


def test_every_kind_has_a_score():
    rows = np.arange(4000)
    spread = np.where(rows < 3000, 1, 4)
    values = 50 + noise(4000) * spread + 9 * (rows > 800) + 0.2 * (rows - 1600).clip(0, 100)
    values[400] += 30
    values[2400:2450] = values[2399]
    events = [event for event in detect(values, kinds="all") if not event.ends]
    assert {event.type for event in events} == {"jump", "kink", "spike", "noise", "stuck"}
    assert all(50 <= event.score <= 100 for event in events)


@pytest.mark.parametrize(("min_score", "least_wait"), [(50, 100), (98, 400)])
def test_a_silence_has_a_score_and_waits_for_it(min_score, least_wait):
    fleet, events = Fleet(kinds="silent", min_score=min_score), []
    for second in range(0, 2000, 10):
        names = ["a", "b", "c"][: 3 if second < 1000 else 2]
        events += fleet.update(names, [second] * len(names), [1.0] * len(names))
    (silent,) = events
    assert silent.score >= min_score
    assert silent.threshold == pytest.approx(least_wait, abs=2)


def test_a_large_fault_is_reported_each_time_and_scores_a_little_less():
    times, onsets = np.arange(0, 30 * DAY, 120), 4000 + 3100 * np.arange(6)

    def holds(random):
        values = (500 + 250 * np.cos(2 * np.pi * times / DAY)) * random.normal(1, 0.02, len(times))
        for onset in onsets:
            values[onset : onset + 20] *= 0.1
        jumps = [e for e in begun(detect(values, times), "jump") if e.index > 3000]
        is_each = [e.onset_index for e in jumps] == pytest.approx(onsets.tolist(), abs=2)
        return is_each and min(e.score for e in jumps) > 60

    assert_usually(holds)
    values = 100 + noise(len(times))
    values[onsets] += 60
    first, *_, last = begun(detect(values, times, kinds="all"), "spike")
    assert last.index == onsets[-1] and first.score - 10 < last.score < first.score


def test_rises_that_recur_do_not_hide_a_fall():
    rows = np.arange(6000)

    def holds(random):
        values = (
            100 + random.normal(0, 3, len(rows)) + 150 * (rows % 700 > 680) - 25 * (rows > 5200)
        )
        jumps = begun(detect(values, HOUR * rows), "jump")
        return [e.onset_index for e in jumps if e.direction == "down"] == [
            pytest.approx(5201, abs=3)
        ]

    assert_usually(holds)


@pytest.mark.parametrize(("kinds", "step"), [("spike", 0.7), ("jump", 3.5)])
def test_a_sudden_step_is_judged_against_the_usual_step(kinds, step):
    rows = np.arange(3000)

    def holds(random):
        smooth = 20 + np.sin(rows / 150) + random.normal(0, 0.005, len(rows))
        events = begun(detect(smooth + step * (rows >= 2500), 60 * rows, kinds=kinds), kinds)
        return any(abs(event.onset_index - 2500) <= 4 for event in events)

    assert_usually(holds)


def test_a_burst_that_was_taken_for_a_kink_does_not_leave_the_series_deaf():
    rows = np.arange(3000)

    def holds(random):
        values = (
            70 + 30 * np.sin(rows * 2 * np.pi / 24) + np.convolve(noise(3000), np.ones(9), "same")
        )
        rise = random.integers(10, 16)
        values += np.interp(rows, [1300, 1300 + rise, 1325, 1500], [0, 180, 50, 0])
        values[2200] += 90
        events = detect(values, HOUR * rows, kinds="all")
        return any(event.index == 2200 for event in begun(events, "spike"))

    assert_usually(holds)


def test_a_fall_on_a_weekday_is_reported_at_once_though_weekends_are_quiet():
    times = np.arange(0, 33 * DAY, 300)
    sun = np.maximum(np.sin((times % DAY / HOUR - 6) / 14 * np.pi), 0)
    usual, onset = 200 + np.where((times // DAY + 3) % 7 < 5, 800, 200) * sun, len(times) - 158

    def holds(random):
        values = usual * random.normal(1, 0.02, len(times))
        values[onset:] *= 0.6
        late = [event for event in detect(values, times) if event.index > 25 * 288]
        return late and late[0].type == "jump" and 0 < late[0].decided_index - onset < 15

    assert_usually(holds)


def test_the_band_is_narrow_at_quiet_hours():
    times = np.arange(0, 12 * DAY, 120)
    is_busy = times % DAY >= 12 * HOUR
    values = 100 + noise(len(times)) * np.where(is_busy, 12, 1)
    at_night, by_day = (int((11 * DAY + hour * HOUR) / 120) for hour in (5, 18))
    values[[at_night, by_day]] = 145
    spikes = begun(detect(values, times, kinds="all"), "spike")
    assert [event.index for event in spikes if event.index > 4 * 720] == [at_night]


def test_a_change_that_is_tiny_beside_the_level_scores_low():
    memory = np.repeat([8e9, 8e9 + 1e5, 9e9], 500)
    assert {event.onset_index for event in detect(memory, kinds="all")} == {1000}
    (jump,) = detect(8e9 + noise(1000) + np.repeat([0, 1000], 500))
    assert jump.score == 50


def test_a_jump_quotes_levels_that_were_observed():
    times = np.arange(0, 20 * DAY, 300)
    for random in map(np.random.default_rng, SEEDS):
        values = (0.5 + 0.45 * np.sin(2 * np.pi * times / DAY)) * random.normal(1, 0.02, len(times))
        onset = random.integers(4000, 5000)
        values[onset : onset + 100] = 0
        jumps = [event for event in detect(values, times) if event.type == "jump"]
        for event in jumps:
            assert 0 <= event.before.level <= values.max() >= event.after.level >= 0
            assert event.after.level - event.before.level == pytest.approx(event.size)
            assert 0.5 <= event.type_probability <= 1
    assert jumps


def test_noise_with_one_step_teaches_no_daily_cycle():
    times = np.arange(0, 50 * HOUR, 60)
    for random in map(np.random.default_rng, range(30)):
        values = random.normal(size=len(times)) + 6 * (times > random.uniform(2, 48) * HOUR)
        assert plot(values, times)._content["series"][0]["learnt"] == []


def test_a_ramp_is_not_taken_for_a_clock_change():
    times = np.arange(0, 16 * DAY, 300)
    usual, rows = np.sin(times / DAY * 2 * np.pi), np.arange(len(times))

    def holds(random):
        onset, sign = random.integers(12 * 288, 13 * 288), random.choice([-1, 1])
        wander = np.convolve(random.normal(0, 0.003, len(times)), np.ones(50), "same")
        values = usual + wander + sign * 0.003 * np.maximum(rows - onset, 0)
        return any(0 < event.decided_index - onset < 150 for event in detect(values, times))

    assert_usually(holds)


def test_a_huge_smooth_burst_does_not_hide_the_next():
    rows = np.arange(1300)

    def holds(random):
        values, width = random.lognormal(0, 0.4, len(rows)), random.uniform(1.5, 4)
        for top in (900, 1080):
            values += 300 * np.exp(-(((rows - top) / width) ** 2) / 2)
            values += 10 * np.exp(-(((rows - top) / 8) ** 2) / 2)
        spikes = begun(detect(values, HOUR * rows, kinds="all"), "spike")
        return any(1050 < event.index <= 1080 for event in spikes)

    assert_usually(holds)


def test_a_ramp_scores_by_its_steepness_and_not_by_how_long_its_type_was_awaited():
    values = noise(2000) + 0.05 * np.maximum(np.arange(2000) - 1500, 0)
    soon, late = (detect(values, confidence=sure)[0] for sure in (0.6, 0.9999))
    assert late.decided_index > soon.decided_index + 20
    assert (soon.type, late.type) == ("kink", "kink")
    assert late.score <= soon.score + 5
