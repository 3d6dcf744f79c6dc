"""scan --expected."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands

START, ROWS = 1_767_571_200, np.arange(14 * 288)


def scan(folder, series, name, *flags):
    frame = pd.DataFrame({"timestamp": START + 300 * ROWS, **series})
    frame.to_csv(folder / "in.csv", index=False)
    arguments = ["scan", str(folder / "in.csv"), "--expected", str(folder / name), *flags]
    return CliRunner().invoke(commands, arguments)


@pytest.mark.parametrize("name", ["band.csv", "band.parquet"])
def test_the_band_holds_the_readings_and_not_the_events(tmp_path, name):
    random, cycle = np.random.default_rng(0), 100 + 30 * np.sin(2 * np.pi * ROWS / 288)
    daily = random.normal(cycle, 2) - 25 * (ROWS >= 3500)
    daily[2500] += 40
    counts = 1e9 + random.poisson(3000, len(ROWS)).cumsum()
    result = scan(tmp_path, {'a,"b"': daily, "hits": counts}, name, "--kinds", "all")
    frame = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert list(frame) == ["key", "timestamp", "value", "expected", "low", "high"]

    own, rates = (frame[frame.key == key].reset_index() for key in ('a,"b"', "hits"))
    assert (
        pd.to_datetime(own.timestamp) == pd.to_datetime(START + 300 * ROWS, unit="s", utc=True)
    ).all()
    assert own.value.to_numpy() == pytest.approx(daily)
    assert own.expected[1500:3400].to_numpy() == pytest.approx(cycle[1500:3400], abs=5)
    is_inside = own.value.between(own.low, own.high)
    assert is_inside[1500:].mean() > 0.98 and (own.high - own.low)[1500:].median() < 20
    events = [
        e
        for e in map(json.loads, result.stdout.splitlines())
        if e["index"] > 1500 and not e["ends"]
    ]
    assert {e["type"] for e in events} == {"spike", "jump"}
    assert not is_inside[[event["index"] for event in events]].any()
    assert rates.value[1:].between(9, 11).all() and rates.expected[100:].between(9, 11).all()


@pytest.mark.parametrize("climb", [slice(1000, 1600), slice(-600, None)], ids=["midway", "last"])
def test_a_gauge_that_was_taken_for_a_counter_keeps_its_readings(tmp_path, climb):
    random = np.random.default_rng(0)
    # A gauge that fell more often would not pass for a counter.
    moves = random.normal(0.013, 0.01, len(ROWS))
    moves[climb] = random.exponential(0.01, 600)
    gauge = (12 + moves.cumsum()).round(4)
    scan(tmp_path, {"do": gauge}, "b.csv")
    frame = pd.read_csv(tmp_path / "b.csv")
    assert frame.value.to_numpy() == pytest.approx(gauge)
    assert frame.expected[climb][-100:].isna().all(), "it was to be taken for a counter"
    assert (frame.expected - gauge).abs().max() < 2


def test_a_counter_that_was_taken_for_a_gauge_keeps_its_rate(tmp_path):
    counts = 1e9 + np.random.default_rng(0).poisson(3000, len(ROWS)).cumsum()
    counts[2000:] -= 5e8  # Too small a fall for a reset, so it is a gauge for a while.
    scan(tmp_path, {"hits": counts}, "b.csv")
    frame = pd.read_csv(tmp_path / "b.csv")
    assert frame.expected[2015:2030].isna().all(), "it was to be taken for a gauge"
    assert frame.value.dropna().between(9, 11).all() and frame.value.isna().sum() < 15
    assert frame.expected.dropna().between(9, 11).all()


def test_classic_has_an_expected_value_and_no_band(tmp_path):
    scan(
        tmp_path,
        {"a": np.random.default_rng(0).normal(5, 1, len(ROWS))},
        "b.csv",
        "--method",
        "classic",
    )
    frame = pd.read_csv(tmp_path / "b.csv")
    assert frame.expected[200] == pytest.approx(5, abs=0.5) and frame.low.isna().all()


@pytest.mark.parametrize(
    ("name", "cause"), [("b.txt", "should end in .csv"), ("in.csv", "the file to scan")]
)
def test_a_file_that_cannot_be_written_is_refused_first(tmp_path, name, cause):
    assert cause in str(scan(tmp_path, {"a": ROWS}, name).exception)
