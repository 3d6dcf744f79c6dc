"""Calibration of the adaptive method, and targets that are given for a fleet."""

import json
import math
from datetime import timedelta

import pytest
from click.testing import CliRunner

from floc_stream import calibrate, evaluate
from floc_stream.cli.commands.calibrate import command
from floc_stream.detection.adaptive.method import Adaptive
from floc_stream.detection.settings import DetectorSettings
from floc_stream.errors import InputError

FLEET = {"series": 10_000, "interval": "1s", "false_alarm_every": "1w"}


@pytest.mark.parametrize(
    ("target", "arl"),
    [
        ({}, 1e6),
        ({"arl": 100}, 100),
        ({"arl": 1e10}, 1e10),
        ({"false_alarm_probability": 1 - 1 / math.e, "horizon": 5000}, 5000),
        ({"false_alarm_probability": 0.01, "horizon": 1000}, 99_499),
        (FLEET, 6.048e9),
        ({"interval": 300, "false_alarm_every": timedelta(days=30)}, 8640),
    ],
)
def test_a_target_gives_the_arl_and_the_detectors_threshold_without_simulation(target, arl):
    reports = []
    result = calibrate(progress=lambda *report: reports.append(report), jump_bins=7, **target)
    assert result.arl == arl
    assert result.threshold == Adaptive(DetectorSettings(arl=arl, jump_bins=7)).threshold
    assert reports == []


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (FLEET | {"series": 100_000}, r"arl of 6.048e\+10.*100 to 1e10.*more false alarms"),
        ({"interval": "1h", "false_alarm_every": "1d"}, "arl of 24.*fewer false alarms"),
        ({"false_alarm_probability": 1e-320, "horizon": 10}, "100 to 1e10"),
        ({"interval": 1e300, "false_alarm_every": 1e-300}, "100 to 1e10"),
        ({"arl": 99}, "100 to 1e10"),
        ({"series": 5}, "needs both"),
        ({"false_alarm_every": "1w"}, "needs both"),
        (FLEET | {"interval": 0}, "interval"),
        (FLEET | {"arl": 1000}, "not both"),
        (FLEET | {"false_alarm_probability": 0.1, "horizon": 100}, "not both"),
    ],
)
def test_a_bad_target_names_its_cause(target, message):
    with pytest.raises(InputError, match=message):
        calibrate(**target)


def test_classic_takes_a_fleet_as_its_arl():
    common = {"method": "classic", "runs": 100}
    by_fleet = calibrate(series=5, interval="1m", false_alarm_every="1h", **common)
    assert by_fleet == calibrate(arl=300, **common)


def test_the_command_takes_a_fleet():
    result = CliRunner().invoke(command, "--series 10000 --interval 1s --false-alarm-every 1w")
    assert (result.exit_code, result.stderr) == (0, "")
    assert json.loads(result.stdout) == {"arl": 6.048e9, "threshold": calibrate(**FLEET).threshold}


def test_evaluate_refuses_a_season_that_its_runs_would_never_learn():
    with pytest.raises(InputError, match="two seasons"):
        evaluate(season="1d")
