"""The checks for spikes, changed noise and stuck values, and the events that end them."""

from dataclasses import replace

import numpy as np
import pytest

from floc_stream import Detector, detect

SEEDS = pytest.mark.parametrize("seed", range(4))
MONDAY = 1_767_571_200


def noise(seed, length=3000):
    return np.random.default_rng(seed).normal(50, 1, length)


def events_and_labels(values, spacing=1, **settings):
    events = detect(values, MONDAY + spacing * np.arange(len(values)), kinds="all", **settings)
    return events, [f"{event.type} {event.direction}" for event in events]


@SEEDS
@pytest.mark.parametrize("length", [1, 6])
def test_a_spike_is_reported_within_three_records_and_ends(seed, length):
    values = noise(seed)
    values[2000 : 2000 + length] += 25
    (begun, ended), labels = events_and_labels(values)
    assert labels == ["spike up", "spike down"]
    assert (begun.onset_index, begun.ends, ended.ends) == (2000, None, begun.id)
    assert begun.decided_index <= 2002
    assert max(value for _, value in begun.sketch) > 70
    assert detect(values) == []


@SEEDS
def test_a_spike_that_lasts_becomes_a_jump_and_both_end(seed):
    values = noise(seed)
    values[2000:2500] += 25
    events, labels = events_and_labels(values)
    assert labels[:2] == ["spike up", "jump up"]
    assert sorted(labels[2:]) == ["jump down", "spike down"]
    assert events[0].onset_timestamp == events[1].onset_timestamp
    assert (events[0].follows, events[1].follows) == (None, events[0].id)
    assert {event.ends for event in events[2:]} == {event.id for event in events[:2]}


def test_bursts_that_are_a_habit_are_no_spikes():
    random, values = np.random.default_rng(0), noise(0, 20_000)
    for start in np.arange(0, 20_000, 100) + random.integers(0, 90, 200):
        values[start : start + 3] += random.uniform(20, 30)
    assert [event for event in events_and_labels(values)[0] if event.index > 1000] == []


@SEEDS
def test_noise_that_triples_and_calms_down(seed):
    spread = np.repeat([1, 3, 1], 1500)
    events, _ = events_and_labels(np.random.default_rng(seed).normal(0, spread))
    # Its very first records cannot be distinguished from a spike.
    begun, ended = (e for e in events if not (e.type == "spike" and 1500 <= e.index <= 1510))
    assert [(e.type, e.direction) for e in (begun, ended)] == [("noise", "up"), ("noise", "down")]
    assert begun.decided_index < 1650 and ended.ends == begun.id
    assert begun.relative_size == pytest.approx(2, abs=0.7)


@SEEDS
def test_a_sensor_sticks_and_moves_again_twice(seed):
    values = noise(seed).round(1)
    values[1000:1200], values[2000:2200] = values[999], values[1999]
    events, labels = events_and_labels(values)
    assert labels == ["stuck down", "stuck up"] * 2
    assert events[0].onset_index <= 999 < events[0].decided_index < 1040
    assert [event.ends for event in events] == [None, events[0].id, None, events[2].id]


def test_a_setpoint_and_a_solar_panels_nights_are_not_stuck():
    assert not [
        t for t in events_and_labels(np.repeat([20.0, 21, 19, 22], 1000))[1] if "stuck" in t
    ]
    hours = np.arange(20 * 288) / 12 + 7
    sun = (np.sin((hours - 6) / 12 * np.pi) * noise(0, len(hours))).clip(0)
    stuck = [event.index for event in events_and_labels(sun, 300)[0] if event.type == "stuck"]
    assert max(stuck) < 2 * 288


@pytest.mark.parametrize("draw", ["normal", "poisson", "standard_t"])
def test_plain_noise_gives_at_most_three_events_in_a_million(draw):
    values = getattr(np.random.default_rng(1), draw)(4, size=2_000_000) * 1.0
    assert len(events_and_labels(values)[0]) <= 6


def test_two_events_of_one_record_both_come_through_a_stored_state():
    values = noise(0).round(1)
    values[1900:2000] = values[1899]
    values[2000] += 40
    expected, state, found = detect(values, kinds="all"), None, []
    assert [event.type for event in expected if event.decided_index == 2000] == ["stuck", "spike"]
    detector = Detector(kinds="all")
    for index, value in enumerate(values):
        found.append(detector.update(value))
        if 1995 < index < 2005:
            state = detector.state()
            detector = Detector(kinds="all", state=state)
    assert list(filter(None, found)) == expected
    assert len(set(expected)) == len({event.id for event in expected}) == len(expected)


def test_an_event_says_what_happened_and_when_the_limit_is_reached():
    values = noise(0, 900) / 100
    values[600:] += 2.1
    (jump,) = detect(values + 21, MONDAY + 60 * np.arange(900), key="pump-7")
    assert jump.summary == "pump-7 rose from 21.5 to 23.6 (+9.8%) at 10:00"
    assert jump.relative_size == pytest.approx(2.1 / 21.5, rel=0.02)
    before = [value for time, value in jump.sketch if time < MONDAY + 36_000]
    assert 20 < len(before) < len(jump.sketch) <= 40
    assert before == pytest.approx([21.5] * len(before), abs=0.05)

    filling = noise(1, 900) / 50 + 69 + np.maximum(np.arange(900) - 600, 0) * 1.2 / 60
    (kink,) = detect(filling, MONDAY + 60 * np.arange(900), limit=100)
    assert " an hour" in kink.summary and kink.size * 3600 == pytest.approx(1.2, rel=0.25)
    assert "2026-01-06T04" < kink.reaches_limit_at < "2026-01-06T20"
    assert detect(filling, limit=0)[0].reaches_limit_at is None


def test_the_other_kinds_change_no_jump():
    values = noise(2) + np.repeat([0, 3, 30], 1000)
    jumps = [event for event in detect(values, kinds="all") if event.type == "jump"]
    assert [replace(e, summary="", follows=None) for e in jumps] == [
        replace(e, summary="", follows=None) for e in detect(values)
    ]
    assert detect(values, kinds="kink,stuck") == []


@pytest.mark.parametrize("settings", [{"kinds": "bump"}, {"kinds": "spike", "method": "classic"}])
def test_kinds_that_cannot_be_given_are_refused(settings):
    with pytest.raises(ValueError, match="kind"):
        detect([1.0], **settings)


@SEEDS
def test_a_spike_that_rises_over_a_few_records_is_no_grown_noise(seed):
    values = noise(seed)
    values[2000:2007] += [3, 4, 5, 8, 9, 5, 3]
    assert events_and_labels(values)[1][:2] == ["spike up", "spike down"]


@SEEDS
def test_a_surge_is_reported_while_the_baseline_starts_again(seed):
    hours = np.arange(400)
    values = noise(seed, len(hours)) + 10 * np.sin(hours * np.pi / 12)
    for start in range(60, 110, 4):  # The day comes into use somewhere among these.
        surged = values + 100 * ((start <= hours) & (hours < start + 6))
        spikes = [
            event.index for event in events_and_labels(surged, 3600)[0] if event.type == "spike"
        ]
        assert set(spikes) & {start, start + 1, start + 2}, start


def test_dropouts_that_are_a_habit_are_no_spike_when_two_meet():
    spikes = []
    for random in map(np.random.default_rng, range(10)):
        values = random.normal(50, 1, 4000) * (random.random(4000) > 0.03)
        events = detect(values, np.arange(4000) * 60, kinds="all")
        spikes += [event.index for event in events if event.index > 500]
    assert spikes == []


@pytest.mark.parametrize("seed", range(10))
def test_a_counter_that_is_recognised_does_not_seem_to_become_steadier(seed):
    counts = np.cumsum(np.random.default_rng(seed).poisson(6000, 1000))
    assert detect(counts, 60 * np.arange(1000), kinds="all") == []
