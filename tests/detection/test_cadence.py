"""A series that was learnt at five minutes, and goes on every ten seconds."""

import numpy as np
import pytest

from floc_stream import Fleet

MONDAY = 1_767_571_200
FINE_A_COARSE, FINE_A_DAY = 30, 8640


def history_and_live(kind, seed, gap_days=0.0):
    """Four weeks of a series with a day and a week, and then two days. Each as times and values."""
    random = np.random.default_rng(seed)
    seam = (28 * 288 + 200 * seed) * FINE_A_COARSE
    first_live = seam + int(gap_days * FINE_A_DAY)
    days = np.arange(first_live + 2 * FINE_A_DAY) / FINE_A_DAY
    level = 100 + np.where(days % 7 >= 5, 30, 60) * np.sin(2 * np.pi * (days - 0.25)).clip(-0.3)
    noise = random.normal(0, 3, len(days))
    if kind == "wandering":
        noise = np.convolve(noise, 0.24 * 0.97 ** np.arange(200))[: len(days)]
    values = np.cumsum(random.poisson(2 * level)) * 1.0 if kind == "counter" else level + noise
    coarse = values[:seam].reshape(-1, FINE_A_COARSE)
    times = MONDAY + 10 * np.arange(len(days))
    history = (
        times[:seam:FINE_A_COARSE],
        coarse.mean(axis=1) if kind == "averaged" else coarse[:, 0],
    )
    return history, (times[first_live:], values[first_live:])


def live_events(history, live, **settings):
    fleet = Fleet(**settings)
    fleet.update(["a"] * len(history[0]), *history)
    return fleet.update(["a"] * len(live[0]), *live)


@pytest.mark.parametrize("gap_days", [0, 3.3])
@pytest.mark.parametrize("kind", ["sampled", "averaged", "wandering", "counter"])
def test_the_seam_and_a_gap_are_no_change(kind, gap_days):
    runs = [live_events(*history_and_live(kind, seed, gap_days), kinds="all") for seed in range(6)]
    assert sum(map(bool, runs)) <= 1, runs


@pytest.mark.parametrize("onset", [0, 60, 4000])
@pytest.mark.parametrize("kind", ["sampled", "averaged", "wandering"])
def test_a_fault_is_found_even_at_the_seam(kind, onset):
    history, (times, values) = history_and_live(kind, seed=1)
    values[onset:] *= 0.6
    first, *_ = live_events(history, (times, values))
    assert first.direction == "down" and 0 <= first.decided_index - len(history[0]) - onset < 90
