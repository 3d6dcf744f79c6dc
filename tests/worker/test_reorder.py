import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.engine.observations import Observations
from floc_stream.formats.records import Records
from floc_stream.worker.durability.mark import LaneMark
from floc_stream.worker.input import parcels
from floc_stream.worker.repartition import reorder

KEYS = [b"a", b"b", b"c" * 500]
WINDOW = 50
COUNT = 600


def partitions(random, delay):
    """Three partitions. Each series has its own clock, and records arrive up to `delay` late."""
    series = random.integers(0, 3, COUNT)
    times = np.arange(COUNT) + series * 10**9
    stamps = np.arange(COUNT) + random.integers(0, delay, COUNT)
    homes = random.integers(0, 3, COUNT)
    for home in range(3):
        rows = np.flatnonzero(homes == home)
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        offsets = np.arange(len(rows))
        yield Observations(KEYS, series[rows], times[rows], rows * 1.0, offsets), stamps[rows]


def merge(random, inputs, restarts):
    lanes = [reorder.Lane(number, LaneMark(resume=0, published=0)) for number in range(3)]
    while any(
        lane.blocks or lane.position < len(s) for lane, (_, s) in zip(lanes, inputs, strict=True)
    ):
        number = random.choice(np.flatnonzero(reorder.should_read(lanes, WINDOW)))
        lane, (observations, stamps) = lanes[number], inputs[number]
        rows = slice(lane.position, lane.position + random.integers(1, 30))
        if len(stamps[rows]):
            lane.add(observations[rows], stamps[rows])
            lane.position += len(stamps[rows])
        else:
            lane.quiet_until = 10**6
        if released := reorder.release(lanes, WINDOW):
            yield from zip(released.keys, released.times, released.values, strict=True)
        assert sum(map(len, lanes)) <= reorder.MAX_HELD + 120
        if random.random() < restarts:
            lanes = [reorder.Lane(number, lane.mark()) for number, lane in enumerate(lanes)]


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
    monkeypatch.setattr(reorder, "MAX_HELD", 20)
    random = np.random.default_rng(seed)
    merged = list(merge(random, list(partitions(random, 10 * WINDOW)), restarts=0.05))
    assert sorted(value for *_, value in merged) == list(range(COUNT))


def test_parcels_fit_and_keep_each_series_whole_and_in_order():
    rows = np.arange(3000)
    sent = Observations(KEYS, rows % 3, rows, rows / 2, None, np.column_stack([rows % 4, rows]))
    packed = list(parcels.pack(sent, partitions=2, room=5000))
    assert max(len(parcel) for _, parcel in packed) <= 5000

    found = {}
    for home in range(2):
        values = [b"junk", *(parcel for own, parcel in packed if own == home)]
        offsets = np.arange(len(values))
        decoded = parcels.ParcelDecoder().decode(Records("t", 0, offsets, offsets, [], values, []))
        assert [rejected.row for rejected in decoded.rejected] == [0]
        got = decoded.observations
        for series, *row in zip(
            got.series, got.times, got.values, got.sources.tolist(), strict=True
        ):
            found.setdefault((home, got.keys[series]), []).append(row)
    assert sorted(found.values()) == [
        [[n, n / 2, [n % 4, n]] for n in rows[k::3]] for k in range(3)
    ]
