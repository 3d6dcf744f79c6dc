import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.engine import merge as merges
from floc_stream.engine.gathering import FROM_THE_START, gather
from floc_stream.engine.observations import Observations

KEYS = [b"a", b"b", b"c" * 500]
WINDOW = 50
COUNT = 600


def partitions(random, delay):
    """Three partitions. Each series has its own clock, and records arrive up to `delay` late."""
    series = random.integers(0, 3, COUNT)
    times = np.arange(COUNT) + series * 10**9
    stamps = 1000 * (np.arange(COUNT) + random.integers(0, delay, COUNT))
    homes = random.integers(0, 3, COUNT)
    for home in range(3):
        rows = np.flatnonzero(homes == home)
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        offsets = np.arange(len(rows))
        yield Observations(KEYS, series[rows], times[rows], rows * 1.0, offsets), stamps[rows]


def merge(random, inputs, restarts):
    def started(marks):
        merging = merges.Merge(1000)
        for mark in marks:
            merging.open_lane(mark)
        return merging

    merging = started([FROM_THE_START] * 3)
    while any(
        lane.blocks or lane.position < len(inputs[lane.partition][1]) for lane in merging.lanes
    ):
        number = random.choice(np.flatnonzero(merging.should_read()))
        lane, (observations, stamps) = merging.lanes[number], inputs[number]
        rows = slice(lane.position, lane.position + random.integers(1, 30))
        if len(stamps[rows]):
            merging.add(lane, observations[rows], stamps[rows], now=10**8)
            lane.position += len(stamps[rows])
        else:
            lane.drained_at = 10**9
        if out := merging.release():
            yield from zip([out.keys[n] for n in out.series], out.times, out.values, strict=True)
        assert sum(map(len, merging.lanes)) <= merges.MAX_HELD + 120
        if random.random() < restarts:
            merging = started([lane.mark() for lane in merging.lanes])


@pytest.mark.parametrize("flush_every", [10, 60])
@pytest.mark.parametrize("stagger", [1, 7])
def test_a_live_sender_that_batches_loses_nothing(flush_every, stagger):
    """One record a second, dealt in turn. Each partition's batch lands `stagger` after the last."""
    merging, times = merges.Merge(5000), []
    for _ in range(3):
        merging.open_lane(FROM_THE_START)
    for second in range(800):
        for lane in merging.lanes:
            if (second - lane.partition * stagger) % flush_every == 0:
                own = np.arange(lane.partition, min(second, 600), 3)[lane.position :]
                if len(own):
                    batch = Observations(KEYS, own * 0, own, own * 1.0, own)
                    merging.add(lane, batch, own * 1000, second * 1000)
                lane.position += len(own)
            lane.drained_at = second * 1000
        if out := merging.release():
            times += out.times.tolist()
    # Until a batch has shown how long the sender waits, its first records may be overtaken.
    assert times[-540:] == list(range(60, 600))
    assert stagger > 5 or times == list(range(600))


@given(seed=st.integers(0, 10**6), restarts=st.sampled_from([0, 0.05]))
def test_within_the_window_each_series_comes_out_once_and_in_order(seed, restarts):
    random = np.random.default_rng(seed)
    merged = list(merge(random, list(partitions(random, WINDOW)), restarts))
    assert sorted(value for *_, value in merged) == list(range(COUNT))
    for key in KEYS:
        times = [time for own, time, _ in merged if own == key]
        assert times == sorted(times)


@pytest.mark.parametrize("seed", range(20))
def test_past_the_window_and_the_memory_bound_nothing_is_lost(seed, monkeypatch):
    monkeypatch.setattr(merges, "MAX_HELD", 20)
    random = np.random.default_rng(seed)
    merged = list(merge(random, list(partitions(random, 10 * WINDOW)), restarts=0.05))
    assert sorted(value for *_, value in merged) == list(range(COUNT))


@pytest.mark.parametrize("is_bulk_load", [True, False])
def test_a_cohort_comes_out_in_order_although_its_units_lie_in_different_partitions(
    is_bulk_load, monkeypatch
):
    """A bulk load overfills the merge and shares stamps. Else one unit's records are sent late."""
    monkeypatch.setattr(merges, "MAX_HELD", 10_000 if is_bulk_load else 10**6)
    monkeypatch.setattr(merges, "_SPARE_KEYS", -(10**9))  # The keys are renumbered each time.
    random, times, positions = np.random.default_rng(0), np.arange(100_000), [0, 0, 0]

    def read(unit):
        own = times[positions[unit] :][: random.integers(1, 18_000)]
        positions[unit] += len(own)
        stamps = own // 20 if is_bulk_load else 1000 * (own + 20 * unit)
        return len(own) and (Observations(KEYS, 0 * own + unit, own, own * 1.0, own), stamps)

    merging = merges.Merge(1000, cohort_hash=lambda key: 7)
    merged = np.concatenate([out.times for out in gather(merging, read, [False] * 3, now=10**9)])
    assert merged.tolist() == np.repeat(times, 3).tolist()
