"""A series is silent when those around it go on, and only then."""

from datetime import datetime

import numpy as np
import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig, config_of_keywords
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.rules import RuleSettings
from floc_stream.engine.sections import SECTION_FORMATS, newest
from floc_stream.engine.state import HEADER, section_of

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


MINUTES = np.arange(0, 2 * DAY, 60)
LAST = 5940  # The second of the last record before each silence below.


def followed(observations, batch, windows=(), restarts=False, spoil=bytes, **settings):
    """The events and the follow-ups. With `restarts`, each batch gets a new pipeline."""
    config = config_of_keywords({"kinds": "silent", **settings}, windows=windows)
    engine, events, follow_ups, stored = None, [], [], {}

    def load(keys):
        return list(map(stored.get, keys))

    for start in range(0, len(observations), batch):
        if restarts or not engine:
            clock = engine.silence.clock if engine else (0, 0.0)
            engine = Pipeline(config, load=load)
            engine.silence.clock, engine.on_follow_up = clock, follow_ups.append
        events += engine.process(observations[start : start + batch]) + engine.silences()[0]
        states = engine.table.dump(np.arange(len(engine.table)))
        stored |= zip(engine.table.keys, map(spoil, states), strict=True)
    return events, follow_ups


def lasted(follow_up):
    return datetime.fromisoformat(follow_up.timestamp).timestamp() - START - LAST


def test_a_silence_scores_higher_as_it_doubles_and_then_is_the_new_normal():
    fleet = arriving(a=MINUTES, b=without(MINUTES, LAST + 1, 1.5 * DAY))
    (gone, back), follow_ups = whole = followed(fleet, len(fleet))
    *silent, recovered = follow_ups
    assert list(map(lasted, silent)) == [600 * 2**n for n in range(8)] + [DAY]
    assert [each.status for each in follow_ups] == ["open"] * 8 + ["new_normal", "recovered"]
    assert {each.change for each in follow_ups} == {gone.id}
    assert (silent[0].timestamp, silent[0].score) == (gone.timestamp, gone.score)
    for each in silent:
        assert 100 - each.score == pytest.approx((100 - gone.score) * 600 / lasted(each), abs=0.08)
        assert (each.latest.at, each.latest.value) == (gone.onset_timestamp, gone.before.level)
    assert recovered.timestamp == recovered.latest.at == back.timestamp
    assert (recovered.latest.value, recovered.score) == (back.after.level, silent[-1].score)
    assert followed(fleet, 7) == followed(fleet, 101, restarts=True) == whole


@pytest.mark.parametrize(("interval", "days"), [(10, 1), (600, 5)])
def test_the_new_normal_takes_a_day_and_720_intervals(interval, days):
    seconds = np.arange(LAST - 100 * interval, LAST + 6 * DAY * days / 5, interval)
    _, follow_ups = followed(arriving(a=seconds, b=seconds[:101]), 500)
    assert (follow_ups[-1].status, lasted(follow_ups[-1])) == ("new_normal", days * DAY)


def test_planned_windows_do_not_count_towards_a_silences_length():
    fleet = arriving(a=MINUTES[:600], b=without(MINUTES[:600], LAST + 1, 20_000))
    windows = [{"match": "b", "from": START + LAST + at, "lasts": 1000} for at in (100, 3000)]
    _, follow_ups = whole = followed(fleet, len(fleet), windows)
    assert list(map(lasted, follow_ups[:-1])) == [1600, 2200, 4400, 6800, 11_600]
    assert [each.score for each in follow_ups] == [each.score for each in followed(fleet, 50)[1]]
    assert followed(fleet, 3, windows) == followed(fleet, 41, windows, restarts=True) == whole


def test_a_lone_planned_record_between_two_silences_gives_the_same_however_it_is_batched():
    fleet = arriving(a=MINUTES[:400], b=np.r_[MINUTES[:100], 12_000])
    windows = [{"match": "b", "from": START + LAST + 100, "lasts": 1000}]
    assert followed(fleet, 3, windows) == followed(fleet, len(fleet), windows)


def test_records_that_were_held_back_end_a_silence_after_its_last_follow_up():
    fleet = arriving(a=MINUTES[:187], b=np.r_[MINUTES[:100], 11_000])
    fleet.times[np.flatnonzero(fleet.series == 1)[-1]] = (START + LAST + 60) * 10**6
    *_, last, recovered = followed(fleet, 20)[1]
    assert recovered.status == "recovered" and lasted(recovered) > lasted(last) == 4800


def test_the_classic_methods_silences_have_no_score():
    fleet = arriving(a=MINUTES[:200], b=MINUTES[:100])
    settings = {"method": "classic", "jump_threshold": 9, "kink_threshold": 9}
    assert [each.score for each in followed(fleet, 20, **settings)[1]] == [None] * 4


def test_a_silence_that_an_earlier_release_told_goes_on_and_ends():
    def as_it_was_stored(state):
        old, last_entry = bytearray(state), HEADER.itemsize + 1 + 3 * (state[HEADER.itemsize] - 1)
        assert SECTION_FORMATS[old[last_entry]] == newest("heartbeat")
        old[last_entry], old[-1] = SECTION_FORMATS.index(("heartbeat", 1)), bool(old[-1])
        assert section_of(bytes(old), "heartbeat")[:-1] == section_of(state, "heartbeat")[:-1]
        return bytes(old)

    fleet = arriving(a=MINUTES[:230], b=without(MINUTES[:230], LAST + 1, 12_000))
    events, follow_ups = followed(fleet, 215, restarts=True, spoil=as_it_was_stored)
    assert (events, follow_ups) == followed(fleet, len(fleet))
    assert events[1].ends == events[0].id and len(follow_ups) == 5
