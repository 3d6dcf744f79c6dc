"""A Detector's state can be stored, and gives the same events afterwards."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

from floc_stream import Detector, detect
from floc_stream.errors import FlocError

VALUES = np.random.default_rng(0).normal(size=900) + np.repeat([0, 9, 0], 300)
VALUES[::17] = np.nan  # A missing value still takes its second.
VERSION_1 = json.loads((Path(__file__).parent / "fixtures" / "state-v1.json").read_text())


@pytest.mark.parametrize(
    "settings",
    [{}, {"season": 20}, {"method": "classic", "jump_threshold": 3, "kink_bins": ()}],
    ids=["adaptive", "season", "classic"],
)
def test_storing_the_state_after_every_value_changes_no_event(settings):
    state, events = Detector(warmup=100, **settings).state(), []
    for value in VALUES:
        detector = Detector(state=state, warmup=100, **settings)
        events += filter(None, [detector.update(value)])
        state = detector.state()
    assert len(events) >= 2
    assert events == detect(VALUES, warmup=100, **settings)


@pytest.mark.parametrize("case", VERSION_1["series"], ids=lambda case: case["key"])
def test_a_version_1_state_opens(case):
    detector = Detector(state=base64.b64decode(case["state"]), **case["settings"])
    times = VERSION_1["start"] + case["first"] + np.arange(len(case["values"]))
    events = filter(None, map(detector.update, case["values"], times))
    assert [(event.type, event.timestamp) for event in events] == [
        (event["type"], event["timestamp"]) for event in case["events"]
    ]


def test_other_bins_warm_up_again():
    detector = Detector(warmup=100)
    assert not any(map(detector.update, VALUES[:300]))
    for settings, is_found in [({"arl": 1e5}, True), ({"jump_bins": (3,)}, False)]:
        resumed = Detector(state=detector.state(), warmup=100, **settings)
        assert any(map(resumed.update, VALUES[300:350])) == is_found


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda state: b"", "should be the bytes"),
        (lambda state: state.hex(), "should be the bytes"),
        (lambda state: bytes(len(state)), "should be the bytes"),
        (lambda state: state[:-1], r"should have \d+ bytes"),
        (lambda state: b"\5\0" + state[2:], "format version 5"),
    ],
)
def test_a_state_that_cannot_be_used_is_refused(spoil, message):
    with pytest.raises(FlocError, match=message):
        Detector(state=spoil(Detector().state()))
