import io
import json
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

from floc_stream.cli.output.demo_view import showing
from floc_stream.local.fleet import LENGTH, Change, Fleet, Sensor
from floc_stream.local.scoreboard import Scoreboard


def test_a_seed_fixes_the_fleet():
    assert list(Fleet(1).rounds(0)) == list(Fleet(1).rounds(0)) != list(Fleet(2).rounds(0))


def test_the_records_hold_the_stated_changes_and_nothing_else():
    fleet = Fleet()
    assert {s.change and s.change.type for s in fleet.sensors} == {"jump", "kink", None}
    assert any(s.counts for s in fleet.sensors)
    assert any(s.daily_swing for s in fleet.sensors)
    for sensor, records in zip(fleet.sensors, zip(*fleet.rounds(0), strict=True), strict=True):
        assert {key for key, _ in records} == {sensor.name.encode()}
        assert json.loads(records[61][1])["timestamp"] == "1970-01-01T10:10:00Z"
        values = np.array([json.loads(value)["value"] for _, value in records])
        if change := sensor.change:
            steps = np.arange(1, LENGTH - change.index + 1) if change.type == "kink" else 1
            values[change.index :] -= change.size * steps
        values -= sensor.level + sensor.daily_swing * np.sin(2 * np.pi * np.arange(LENGTH) / 144)
        residuals = (np.diff(values) - sensor.counts if sensor.counts else values) / sensor.noise
        assert abs(residuals.mean()) < 0.15
        assert residuals.std() == pytest.approx(1, abs=0.1)


def event(index, direction="up", type="jump", key="a"):
    return SimpleNamespace(
        id=(key, index), key=key, type=type, direction=direction, index=index, decided_index=index
    )


@pytest.fixture
def board():
    board = Scoreboard([Sensor(name, "V", 0, 1, Change("jump", 400, 5)) for name in "ab"])
    board.rounds_sent = LENGTH
    return board


@pytest.mark.parametrize("stray", [event(399), event(401, "down"), event(700)])
def test_an_early_late_or_opposite_event_is_not_credited(board, stray):
    board.add(stray)
    assert board.summary().startswith("Found 0 of 2 planted changes.")
    assert "no planted change: 1," in board.summary()


@pytest.mark.parametrize("terminal", [True, False])
def test_every_outcome_is_shown(board, terminal):
    output = io.StringIO()
    with showing(board, Console(file=output, force_terminal=terminal, width=80)) as refresh:
        for each in (event(403, type="kink"), event(403, type="kink"), event(410)):
            board.add(each)
            refresh()
    for text in (
        "jump +5 V at 400",
        "kink up at 403",
        "delay 3, mistyped",
        "false alarm",
        "missed",
    ):
        assert text in output.getvalue()
    assert "1 of 2 planted changes, 0 with the right type, after a median of 3" in board.summary()
    assert "no planted change: 1," in board.summary()
