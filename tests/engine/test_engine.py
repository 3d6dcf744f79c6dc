import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import NewerFormatError

SETTINGS = [
    DetectorSettings(method="classic", warmup=30, jump_bins=(2, 5), kink_bins=(3,), arl=200),
    DetectorSettings(warmup=20, season=40, arl=100, confidence=0),
    DetectorSettings(warmup=30),
]
KEYS = [b"a", b"b", b"\xff\x00", b""]
LENGTH = 3000


def messy_observations(seed):
    """Changes, missing values, late records, wrong clocks, and records with two observations."""
    random = np.random.default_rng(seed)
    level = (random.normal(0, 15, LENGTH) * (random.random(LENGTH) < 0.004)).cumsum()
    values = level + random.normal(size=LENGTH)
    values[random.random(LENGTH) < 0.02] = np.nan
    times = random.integers(0, 3_000_000, LENGTH).cumsum()
    times += random.choice([0, -(10**8), 10**13], LENGTH, p=[0.978, 0.02, 0.002])
    offsets = random.integers(0, 3, LENGTH).cumsum()
    return Observations(KEYS, random.integers(0, len(KEYS), LENGTH), times, values, offsets)


def record_boundaries(observations, cuts):
    return sorted({0, LENGTH, *np.searchsorted(observations.offsets, observations.offsets[cuts])})


def save(engine, store):
    slots = np.arange(len(engine.table))
    store.update(zip(engine.table.keys, engine.table.dump(slots), strict=True))


def engine_on(store, settings):
    return Pipeline(
        PipelineConfig(settings), ("topic", 0), lambda keys: [store.get(key) for key in keys]
    )


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: settings.method)
@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(0, LENGTH - 1)), data=st.data())
def test_batching_reloading_evicting_and_replaying_change_nothing(settings, seed, cuts, data):
    observations = messy_observations(seed)
    whole, final = engine_on({}, settings), {}
    expected = whole.process(observations)
    save(whole, final)

    store, events = {}, []
    engine = engine_on(store, settings)
    edges = record_boundaries(observations, cuts)
    for start, stop in pairwise(edges):
        events += engine.process(observations[start:stop])
        save(engine, store)
        action = data.draw(st.sampled_from(["go on", "reload", "evict", "replay"]))
        if action == "evict":
            engine.table.remove(np.array([seed % len(engine.table)]))
        elif action != "go on":
            engine = engine_on(store, settings)
        if action == "replay":
            events += engine.process(observations[:stop])

    assert events == expected
    assert store == final


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: settings.method)
def test_the_messy_data_does_hold_events(settings):
    engine = engine_on({}, settings)
    assert len(engine.process(messy_observations(0))) >= 4
    assert min(engine.counts.missing, engine.counts.late) > 0
    assert engine.counts.used + engine.counts.missing + engine.counts.late == LENGTH


def test_a_pickled_engine_goes_on_identically():
    observations = messy_observations(1)
    engine = Pipeline(PipelineConfig(SETTINGS[-1]))
    cut = record_boundaries(observations, [600])[1]
    engine.process(observations[:cut])
    copy = pickle.loads(pickle.dumps(engine))
    later = engine.process(observations[cut:])
    assert later
    assert copy.process(observations[cut:]) == later


def test_state_of_another_shape_warms_up_again_and_keeps_its_count():
    store, observations = {}, messy_observations(2)
    first = engine_on(store, SETTINGS[0])
    first.process(observations)
    save(first, store)

    second = engine_on(store, DetectorSettings(method="classic", warmup=60, jump_bins=(4,)))
    slots = second.table.slots(first.table.keys)

    assert {second.table.status(s).warmup_seen for s in slots} == {0}
    assert (second.table.headers["count"][slots] == first.table.headers["count"][slots]).all()


def test_state_from_a_newer_release_is_refused():
    engine = engine_on({b"a": b"\x05\x00anything"}, SETTINGS[0])
    with pytest.raises(NewerFormatError, match="version 5"):
        engine.process(messy_observations(0))


def test_a_cleared_table_holds_no_memory_and_works_again():
    engine, observations = engine_on({}, SETTINGS[0]), messy_observations(0)
    events = engine.process(observations)
    engine.table.slots([b"%d" % number for number in range(1000)])
    engine.table.clear()
    assert sum(len(pool.rows) for pool in engine.table.pools.values()) <= 2
    assert engine.table.memory == 0
    assert engine.process(observations) == events != []


@pytest.mark.parametrize("seed", range(3))
def test_states_on_the_shelf_give_the_same_events_and_bytes(tmp_path, seed):
    random, settings = np.random.default_rng(seed), DetectorSettings(kinds="all", warmup=50)
    keys = [b"s%d" % n for n in range(20)]
    plain, shelving, found = (
        Pipeline(PipelineConfig(settings)),
        Pipeline(PipelineConfig(settings)),
        ([], []),
    )
    for second in range(600):
        series = np.flatnonzero((np.arange(20) > 1) | (second < 300))  # Two fall silent.
        values = random.normal(size=len(series)) + 9 * (second > 200 + 10 * series)
        batch = Observations(keys, series, np.full(len(series), second * 10**6), values)
        for engine, events in zip((plain, shelving), found, strict=True):
            events += [*engine.process(batch.without_unused_keys()), *engine.silences()[0]]
        in_memory = np.flatnonzero(shelving.table.notes["pool_row"] >= 0)
        shelving.table.shelve(random.permutation(in_memory)[:15], tmp_path)
    assert found[0] == found[1]
    assert [event.type for event in found[0]].count("silent") == 2
    assert shelving.table.dump(np.arange(20)) == plain.table.dump(np.arange(20))
    shelved, whole = (each.table.memory - each.table.bookkeeping for each in (shelving, plain))
    assert shelved < whole / 2
