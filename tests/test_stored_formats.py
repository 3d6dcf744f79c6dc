"""What a release wrote must keep opening. Never regenerate a fixture: add one for a new version."""

import base64
import dataclasses
import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.engine import Engine
from floc_stream.engine.observations import Observations
from floc_stream.worker.durability.mark import decode_mark
from floc_stream.worker.durability.store import Position

VERSION_1 = json.loads((Path(__file__).parent / "fixtures" / "state-v1.json").read_text())


def roughly(expected):
    """Processors differ in the last digits."""
    if isinstance(expected, dict):
        return {name: roughly(value) for name, value in expected.items()}
    return pytest.approx(expected, rel=1e-5) if isinstance(expected, float) else expected


@pytest.mark.parametrize("case", VERSION_1["series"], ids=lambda case: case["key"])
def test_a_version_1_state_gives_the_events_that_followed_it(case):
    state = base64.b64decode(case["state"])
    engine = Engine(DetectorSettings.parse(case["settings"]), ("readings", 0), lambda _: [state])
    # The state already includes the first ten, so their wild values must be skipped.
    values = np.array([1e6] * 10 + case["values"])
    offsets = case["first"] - 10 + np.arange(len(values))
    times = (VERSION_1["start"] + offsets) * 10**6

    events = engine.process(
        Observations([case["key"].encode()], 0 * offsets, times, values, offsets)
    )

    assert len(events) == len(case["events"]) > 0
    for event, expected in zip(events, case["events"], strict=True):
        assert dataclasses.asdict(event) == roughly(expected)


def test_a_version_1_mark_and_position_open():
    mark = decode_mark(VERSION_1["mark"].encode())
    assert (mark.published, mark.resume, mark.series, mark.clock) == (505, 500, 3, 12.5)
    assert mark.shape == Engine(DetectorSettings()).shape
    assert msgspec.json.decode(VERSION_1["position"], type=Position).offset == 9
