import base64
import json

import numpy as np
import pytest

from floc_stream import plot
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.engine import Engine
from floc_stream.engine.observations import Observations
from floc_stream.report.collector import Collector
from floc_stream.report.content import content
from floc_stream.report.page import render

COUNT = 4032
TIMES = 1_767_225_600 + 300 * np.arange(COUNT)  # Two weeks.
DAYS = np.arange(COUNT) / 288


def shown(values, times=None, **settings):
    return plot(values, times, **settings)._content["series"][0]


def learnt(values, times=TIMES, **settings):
    return [each for each in shown(values, times, **settings)["learnt"] if "habit" not in each]


def unpacked(packed):
    least, step, text = packed
    codes = np.frombuffer(base64.b64decode(text), "<u2")
    return np.where(codes == 0xFFFF, np.nan, least + step * codes)


def collected(batches):
    settings = DetectorSettings(warmup=20)
    engine, collector = Engine(settings), Collector(settings)
    collector.watch(engine)
    for batch in batches:
        for event in engine.process(batch):
            collector.event(event)
    return collector, content(collector, engine.counts, "test")


def as_fleet(values):
    """One series a column."""
    length, count = values.shape
    keys = [b"s%d" % number for number in range(count)]
    times = np.repeat(np.arange(length), count) * 10**6
    return Observations(keys, np.tile(np.arange(count), length), times, values.ravel())


def test_a_million_points_make_a_small_page_that_keeps_a_lone_spike():
    values = np.random.default_rng(0).normal(size=10**6)
    values[654_321] = 80
    collector, page = collected([as_fleet(values[:, None])])
    drawn = page["series"][0]["plot"]
    high = unpacked(drawn["high"])
    assert high.argmax() == 654_321 // drawn["width"]
    assert high.max() == pytest.approx(80)
    assert len(render(page)) < 80_000
    assert collector.envelopes.memory < 2 << 20


def test_envelopes_are_exact_however_they_were_coarsened():
    values = np.random.default_rng(1).normal(size=(3001, 1))
    first, crowd = as_fleet(values), as_fleet(np.zeros((1, 1500)))
    crowd = Observations([b"other-" + key for key in crowd.keys], *list(vars(crowd).values())[1:])
    collector, _ = collected([first[:1777], crowd, first[1777:]])
    envelope = collector.envelopes.of(0)
    starts = np.arange(0, 3001, envelope.width)
    assert envelope.width == 8
    assert (envelope["low"] == np.minimum.reduceat(values[:, 0], starts)).all()
    assert (envelope["high"] == np.maximum.reduceat(values[:, 0], starts)).all()
    assert envelope["count"].sum() == 3001


def test_a_large_fleet_is_bounded_ranked_and_says_what_is_left_out():
    values = np.random.default_rng(2).normal(size=(150, 2500))
    values[100:, [7, 2400]] += 40
    collector, page = collected([as_fleet(values)])
    changed = {each["name"]: each for each in page["series"] if each["events"]}
    assert page["series"][: len(changed)] == list(changed.values())
    assert [
        each["name"]
        for each in page["series"]
        if each["learnt"] and "habit" not in each["learnt"][0]
    ] == []
    assert "plot" in changed["s7"]
    assert "plot" not in changed["s2400"]
    assert page["notes"][0].startswith("1,500 of 2,500 series are left out")
    assert "first 2,048 series" in page["notes"][1]
    assert collector.envelopes.memory <= 80 << 20
    assert len(render(page)) < 3_000_000


def test_a_counter_is_drawn_as_the_rate_that_is_watched():
    counts = np.random.default_rng(3).poisson(3000, COUNT).cumsum()
    drawn = shown(counts, TIMES, counter=True)["plot"]
    assert np.nanmean(unpacked(drawn["mean"])) == pytest.approx(10, rel=0.01)
    assert np.nanmean(unpacked(drawn["baseline"])) == pytest.approx(10, rel=0.01)


def test_one_wrong_timestamp_does_not_stretch_the_axis():
    times = np.arange(500.0)
    times[250] = 1e9
    assert unpacked(shown(np.zeros(500), times)["plot"]["x"]).max() == pytest.approx(499)


@pytest.mark.parametrize("seed", range(3))
def test_what_a_series_has_learnt_is_told(seed):
    random = np.random.default_rng(seed)
    noise, daily = random.normal(size=COUNT), np.sin(2 * np.pi * DAYS)
    assert learnt(daily + noise) == ["a daily cycle"]
    assert learnt(3 * daily + noise + DAYS + 6 * (DAYS > 9)) == ["a daily cycle"]
    assert learnt(9 * (DAYS % 1 < 0.1) + noise) == ["a daily cycle"]
    assert "a weekly cycle" in learnt(9 * (DAYS % 2 < 0.57) + noise, TIMES * 3.5)
    assert learnt(3 * daily + noise, season="1d") == ["its season"]
    assert learnt(3 * daily + noise, season="none") == []
    counts = random.poisson(20, COUNT).cumsum()
    for counter in (counts, counts % 30_000, random.poisson(0.05, COUNT).cumsum()):
        assert learnt(counter) == ["it is a counter, so its rate is watched"]


def test_a_habit_and_what_it_withheld_are_told():
    random = np.random.default_rng(0)
    on = np.repeat(np.arange(200) % 2, random.integers(24, 37, 200))[:COUNT]
    switching = shown(100 * on + random.normal(size=COUNT))
    assert switching["learnt"][0].endswith("are its habit")
    counts = {reason: count for count, reason in switching["withheld"]}
    assert counts["the series does that all the time"] > 10
    small = shown(100 + random.normal(size=600) + np.repeat([0, 6], 300), min_change="10%")
    assert small["withheld"] == [(1, "it was smaller than the minimum")]


@pytest.mark.parametrize("seed", range(10))
def test_noise_trends_and_steps_teach_no_cycle_and_no_counter(seed):
    random = np.random.default_rng(seed)
    noise, line = random.normal(size=COUNT), np.arange(COUNT)
    plain = {
        "noise": noise,
        "heavy tails": random.standard_t(2, COUNT),
        "smooth noise": np.convolve(noise, 0.95 ** np.arange(200))[:COUNT],
        "walk": noise.cumsum(),
        "flat": np.full(COUNT, 3.3),
        "line": 0.1 * line,
        "rounded line": np.floor(line / 7),
        "trend": 0.01 * line + noise,
        "steep trend": 100 + 50 * line + noise,
        "steep kink": 100 + 50 * line + 30 * np.maximum(line - 2000, 0) + noise,
        "steps": noise + 8 * np.where(random.random(COUNT) < 0.002, noise, 0).cumsum(),
        "staircase": noise + 8 * (line // 500),
        "clean steps": 5.0 * (line // 1000),
    }
    assert {name: found for name, values in plain.items() if (found := learnt(values))} == {}


@pytest.mark.parametrize("values", [[], [None], [1.0], [1e308, -1e308] * 200, [5e-324, 0] * 200])
@pytest.mark.filterwarnings("error")
def test_odd_series_give_valid_data(values):
    page = json.loads(json.dumps(plot(values)._content, allow_nan=False))
    assert page["totals"]["used"] == sum(value is not None for value in values)
