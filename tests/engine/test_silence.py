"""A series is silent when those around it go on, and only then."""

import numpy as np
import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.rules import RuleSettings

START, DAY = 1_767_571_200, 86400
SILENT = DetectorSettings(kinds="silent")
STEADY = np.arange(0, 5000, 10)


def arriving(clocks=None, **seconds):
    """Each series' records at these seconds, stamped by its own clock."""
    series = np.concatenate([np.full(len(own), n) for n, own in enumerate(seconds.values())])
    true = np.concatenate(list(seconds.values()))
    times = true + np.array([(clocks or {}).get(name, 0) for name in seconds])[series]
    values = np.random.default_rng(0).normal(size=len(true))
    keys, micros = [name.encode() for name in seconds], ((START + times) * 1e6).astype(np.int64)
    return Observations(keys, series, micros, values)[np.argsort(true, kind="stable")]


def told(observations, batch=10**6, rules=()):
    engine, events = Pipeline(PipelineConfig(SILENT, rules)), []
    for start in range(0, len(observations), batch):
        events += engine.process(observations[start : start + batch]) + engine.silences()[0]
    return sorted(events, key=lambda event: (event.key, event.timestamp))


def without(seconds, start, end):
    return seconds[(seconds < start) | (seconds >= end)]


@pytest.mark.parametrize("has_rules", [False, True])
def test_the_same_events_however_the_records_are_batched(has_rules):
    fleet = arriving(a=STEADY, b=without(STEADY, 1000, 2000), c=STEADY[:300])
    rules = RuleSettings(rules=[{"match": "b", "arl": 1e5}] * has_rules).resolve(SILENT)
    gone, back, dead = events = told(fleet, rules=rules)
    assert [(e.key, e.direction) for e in events] == [("b", "down"), ("b", "up"), ("c", "down")]
    assert (gone.ends, back.ends, dead.ends) == (None, gone.id, None)
    assert (gone.onset_timestamp[11:], gone.timestamp[11:]) == ("00:16:30Z", "00:18:10Z")
    assert gone.summary == "b has not reported since 00:16"
    assert len(gone.sketch) > 20
    assert told(fleet, 1, rules) == told(fleet, 37, rules) == events


def test_an_outage_of_the_whole_input_silences_nothing():
    seconds = without(STEADY, 1000, 4000)
    assert told(arriving(**{name: seconds + n for n, name in enumerate("abcdef")}), 1) == []


@pytest.mark.parametrize("row", [0, 700])
def test_one_wrong_timestamp_silences_nothing(row):
    fleet = arriving(a=STEADY, b=STEADY, c=STEADY)
    fleet.times[row + 1] += 400 * DAY * 10**6
    assert told(fleet, 1) == []


def test_wrong_clocks_neither_silence_others_nor_hide_a_silence():
    clocks = {"ahead": 400 * DAY, "behind": -7200}
    fleet = arriving(clocks, a=STEADY, ahead=STEADY[:200], behind=STEADY, b=STEADY[:300])
    assert [event.key for event in told(fleet, 1)] == ["ahead", "b"]


def test_a_shops_night_is_news_once_and_a_closed_day_is_news():
    minutes = np.arange(0, 12 * DAY, 300)
    shop = without(
        minutes[(minutes % DAY >= 8 * 3600) & (minutes % DAY < 20 * 3600)], 9 * DAY, 10 * DAY
    )
    events = told(arriving(shop=shop, fridge=minutes), 50)
    assert [e.onset_timestamp[8:10] for e in events if not e.ends] == ["05", "13"]


def test_chance_arrivals_are_not_silent():
    gaps = np.random.default_rng(0).exponential(30, (40, 2000))
    fleet = arriving(**{f"s{n}": own[own < 50_000] for n, own in enumerate(gaps.cumsum(axis=1))})
    assert told(fleet, 500) == []


def test_rows_that_are_grouped_by_series_give_the_same():
    fleet = arriving(c=STEADY[:300], a=STEADY, b=without(STEADY, 1000, 2000))
    grouped = fleet[np.argsort(fleet.series, kind="stable")]
    assert told(interleaved([grouped[:400], grouped[400:]])) == told(fleet) != []
