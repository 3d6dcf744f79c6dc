from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from floc_stream import Detector, detect

VALUES = np.random.default_rng(0).normal(size=900) + np.repeat([0, 9, 0], 300)


def test_detector_and_detect_agree():
    detector = Detector(warmup=100)
    one_by_one = [event for value in VALUES if (event := detector.update(value))]
    assert len(one_by_one) >= 2
    assert one_by_one == detect(VALUES, warmup=100) == detect(iter(VALUES.tolist()), warmup=100)


def test_without_timestamps_records_are_a_second_apart():
    (event,) = detect([0.0] * 300 + [1.0] * 50, warmup=100)
    assert datetime.fromisoformat(event.timestamp).timestamp() == event.index
    assert event.source is None


def test_every_spelling_of_the_same_times_gives_the_same_events():
    start = datetime(2026, 1, 5, tzinfo=UTC)
    aware = [start + timedelta(minutes=n) for n in range(len(VALUES))]
    naive = [moment.replace(tzinfo=None) for moment in aware]
    expected = detect(VALUES, [moment.timestamp() for moment in aware])
    assert expected[0].timestamp.startswith("2026-01-05T05:0")
    for times in (aware, naive, np.array(naive, "datetime64[ns]"), [t.isoformat() for t in aware]):
        assert detect(VALUES, times) == expected
    in_berlin = [moment + timedelta(hours=1) for moment in naive]
    assert (
        detect(VALUES, np.array(in_berlin, "datetime64[s]"), timezone="Europe/Berlin") == expected
    )


def test_no_values_give_no_events():
    assert detect([]) == detect([], []) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect([1, 2], [1]), "2 values but 1 timestamps"),
        (lambda: detect(["a"]), "should be numbers"),
        (lambda: detect([[1, 2], [3, 4]]), "one series"),
        (lambda: detect([1], [1.7e18]), "epoch seconds"),
        (lambda: detect([1], [float("nan")]), "epoch seconds"),
        (lambda: detect([1], ["soon"]), "timestamps"),
        (lambda: Detector(warm_up=10), "warm_up is not a setting"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
