import base64
import json
import zlib

import numpy as np
import pytest

from floc_stream import plot
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.report import allotting, recording
from floc_stream.report import collector as collector_module
from floc_stream.report.collector import Collector
from floc_stream.report.content import content
from floc_stream.report.page import render

COUNT = 4032
TIMES = 1_767_225_600 + 300 * np.arange(COUNT)  # Two weeks.
DAYS = np.arange(COUNT) / 288


def shown(values, times=None, **settings):
    return plot(values, times, **settings)._content["series"][0]


def learnt(values, times=TIMES, **settings):
    return [
        each for each in shown(values, times, **settings)["learnt"] if "often shifts" not in each
    ]


def details(series):
    return json.loads(zlib.decompress(base64.b64decode(series["details"])))


def points(series):
    """The chart's columns in their own units, with NaN for what is not known."""
    packed = details(series)["points"]
    names = ("least", "most", "expected", "low", "high")
    columns = {name: np.array(packed[name], float) * packed["unit"] for name in names}
    starts = np.cumsum(packed["starts"]) / 1000
    ends = starts + np.array(packed["lengths"]) / 1000
    return packed | columns | {"starts": starts, "ends": ends, "counts": np.array(packed["counts"])}


def collected(batches, **settings):
    config = PipelineConfig(DetectorSettings(warmup=20, **settings))
    engine, collector = Pipeline(config), Collector(config)
    collector.watch(engine)
    engine.on_follow_up = collector.follow_up
    for batch in batches:
        for event in engine.process(batch):
            collector.event(event)
    return content(collector, engine.counts, "test")


def as_fleet(values):
    """One series a column."""
    length, count = values.shape
    keys = [b"s%d" % number for number in range(count)]
    times = np.repeat(np.arange(length), count) * 10**6
    return Observations(keys, np.tile(np.arange(count), length), times, values.ravel())


def test_a_million_points_keep_a_lone_spike_and_the_readings_around_an_event():
    values = np.random.default_rng(0).normal(size=10**6)
    values[654_321], values[800_000:] = 80, values[800_000:] + 10
    page = collected([as_fleet(values[:, None])])
    drawn = points(page["series"][0])
    highest = drawn["most"].argmax()
    assert drawn["starts"][highest] <= 654_321 <= drawn["ends"][highest]
    assert drawn["most"][highest] == pytest.approx(80) and drawn["counts"].sum() == 10**6
    is_near = abs(drawn["starts"] - 800_000) <= 50
    assert drawn["least"][is_near] == pytest.approx(values[799_950:800_051], abs=0.01)
    assert len(render(page)) < 400_000


def test_the_recording_gives_each_series_whole_and_in_order(monkeypatch):
    monkeypatch.setattr(recording, "_RUN_ROWS", 700)
    monkeypatch.setattr(recording, "_GROUP_ROWS", 500)
    values = np.random.default_rng(1).normal(size=(300, 7)).round(2)
    whole = as_fleet(values)
    page = collected(whole[start : start + 111] for start in range(0, len(whole), 111))
    for series in page["series"]:
        assert points(series)["least"] == pytest.approx(values[:, int(series["name"][1:])])


def test_a_large_fleet_lists_every_series_and_leaves_out_what_matters_least(monkeypatch):
    monkeypatch.setattr(allotting, "MOST_CHARTS", 100)
    monkeypatch.setattr(collector_module, "MOST_EVENTS", 9)
    values = np.random.default_rng(2).normal(size=(400, 3000))
    values[100:, -10:] += 8
    values[250:, -10:] -= np.arange(20, 120, 10)
    page = collected([as_fleet(values)], arl=1e9)
    noisiest = page["series"][:10]
    assert len(page["series"]) == 3000
    assert {series["name"] for series in noisiest} == {f"s{n}" for n in range(2990, 3000)}
    assert all("points" in details(series) for series in noisiest)
    assert sum(series["details"] is not None for series in page["series"]) == 100
    kept = [change for series in noisiest for change in details(series)["changes"]]
    assert [change["name"] for change in kept] == ["jump down"] * 9


@pytest.mark.parametrize("is_named", [True, None])
def test_a_counter_is_drawn_as_its_rate_from_its_first_records(is_named):
    counts = 1e9 + np.random.default_rng(3).poisson(3000, COUNT).cumsum()
    drawn = points(shown(counts, TIMES, counter=is_named))
    assert np.nanmax(abs(drawn["most"] - 10)) < 1 and np.isnan(drawn["most"]).sum() <= 2
    assert np.nanmean(drawn["expected"]) == pytest.approx(10, rel=0.01)


def test_one_wrong_timestamp_does_not_stretch_the_axis():
    times = np.arange(500.0)
    times[250] = 1e9
    assert points(shown(np.zeros(500), times))["ends"].max() == pytest.approx(499)


def test_no_point_spans_a_gap():
    times = np.arange(100_001) * 60 + 34 * 86400 * (np.arange(100_001) > 50_002)
    drawn = points(shown(np.random.default_rng(0).normal(size=len(times)), times))
    assert drawn["starts"][drawn["gaps"]].tolist() == [times[50_003]]
    assert (drawn["ends"] - drawn["starts"]).max() < 600


def test_an_ending_is_no_second_event():
    values = np.random.default_rng(0).normal(size=1000)
    values[[300, 600]] += 50, -50
    series = shown(values, kinds="all")
    assert series["counts"] == {"spike": 2}
    assert [(each["at"], each["end"]) for each in details(series)["changes"]] == [
        (300, 303),
        (600, 603),
    ]


def test_a_change_has_its_verdict_its_highest_score_and_its_latest_reading():
    rows, noise = np.arange(COUNT), np.random.default_rng(0).normal(50, 1, COUNT)
    drifting = noise + 0.04 * np.maximum(rows - 1000, 0)
    figure = plot(drifting, TIMES)
    (series,), (event,) = figure._content["series"], figure.events
    (drift,) = details(series)["changes"]
    assert drift["status"] == "open" and series["worst"] == drift["score"] > 90 > event.score
    assert drift["latest"] == {
        "at": "2026-01-14T23:55:00Z",
        "value": drifting[-1],
        "expected": pytest.approx(50, abs=3),
    }

    steps = noise - 30 * ((rows >= 1000) & (rows < 1100)) + 10 * (rows >= 2500)
    dip, step = details(shown(steps, TIMES))["changes"]
    assert (dip["status"], step["status"]) == ("recovered", "new_normal")
    assert dip["latest"]["value"] == pytest.approx(50, abs=4)
    assert step["latest"]["value"] - step["latest"]["expected"] == pytest.approx(10, abs=4)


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
    assert switching["learnt"][0].endswith("so a smaller change may go unreported")
    counts = {reason: count for count, reason in switching["suppressed"]}
    assert counts["the series does that all the time"] > 10
    small = shown(100 + random.normal(size=600) + np.repeat([0, 6], 300), min_change="10%")
    assert small["suppressed"] == [(1, "it was smaller than the minimum")]
    (mark,) = details(small)["suppressed"]
    assert mark["at"] == 300 and mark["size"] == pytest.approx(6, abs=1) and mark["score"] > 50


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
    assert page["observations"]["used"] == sum(value is not None for value in values)
