import json

import numpy as np
import pytest
from click.testing import CliRunner

from floc_stream.cli.commands import calibrate as calibrate_cli
from floc_stream.cli.commands import evaluate as evaluate_cli
from floc_stream.detection.build import build_method
from floc_stream.detection.classic.tuning import thresholds_for
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.tuning.calibration import calibrate
from floc_stream.detection.tuning.evaluation import evaluate
from floc_stream.detection.tuning.simulation import Scenario, simulate
from floc_stream.errors import InputError

PAPER = {"method": "classic", "warmup": 1000, "jump_bins": 10, "kink_bins": 10, "sigma": 4}
SMALL = {"method": "classic", "warmup": 150}
TARGET = {"false_alarm_probability": 0.2, "horizon": 100}


def test_tuning_finds_the_papers_thresholds_and_the_detector_uses_them():
    result = calibrate(**PAPER)
    thresholds = result.jump_threshold + result.kink_threshold
    assert thresholds == pytest.approx((0.65, 0.0509), rel=0.03)
    assert result.arl.value == pytest.approx(1000, rel=0.12)
    assert thresholds_for(DetectorSettings(**PAPER)) == thresholds


@pytest.mark.parametrize(
    "options",
    [{}, {"kink_bins": "none"}, {"known_level": 40, "known_slope": 2}, {"jump_threshold": "2,9"}],
)
def test_the_target_holds_on_fresh_runs(options):
    result = calibrate(**TARGET, **SMALL, **options)
    assert result.false_alarm_probability.value == pytest.approx(0.2, abs=0.03)


def test_types_share_the_false_alarms_whatever_their_number_of_bins():
    result = calibrate(**TARGET, **SMALL, jump_bins="2,10,40", kink_bins=5)
    for alone in (
        {"jump_bins": "2,10,40", "jump_threshold": result.jump_threshold, "kink_bins": ()},
        {"kink_bins": 5, "kink_threshold": result.kink_threshold, "jump_bins": ()},
    ):
        measured = evaluate(horizon=100, runs=4000, **SMALL, **alone)
        assert 0.1 < measured.false_alarm_probability.value < 0.16


def test_a_threshold_that_alone_misses_the_target_is_kept():
    result = calibrate(**TARGET, **SMALL, jump_threshold=0.1)
    assert result.jump_threshold == (0.1, 0.1)
    assert result.kink_threshold == calibrate(**TARGET, **SMALL).kink_threshold
    assert result.false_alarm_probability.value > 0.99


def test_an_estimated_noise_level_needs_higher_thresholds():
    short = {"method": "classic", "warmup": 9, "false_alarm_probability": 0.05, "horizon": 10}
    assert (
        calibrate(**short).jump_threshold[0] > 1.1 * calibrate(**short, sigma=1).jump_threshold[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arl": 1e9}, "give thresholds"),
        ({"horizon": 5}, "give both"),
        ({"arl": 50, **TARGET}, "not both"),
        ({"false_alarm_probability": 1e-4, "horizon": 5}, "at least 50,000 runs"),
    ],
)
def test_targets_out_of_reach_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        calibrate(**SMALL, **options)


def test_evaluation_is_seeded_and_reports_progress():
    reports = []
    options = {"jump": 2, "runs": 300, "jump_threshold": 0.65, "kink_threshold": 0.0509, **PAPER}
    result = evaluate(progress=lambda *report: reports.append(report), **options)
    assert result == evaluate(**options) != evaluate(seed=5, **options)
    assert reports == sorted(reports) and reports[-1] == (600, 600)
    assert result.delay.value == pytest.approx(7, abs=1)
    assert result.jump_share.value + result.kink_share.value == pytest.approx(1)


def test_a_detector_that_never_fires_has_no_run_length():
    result = evaluate(jump=1, horizon=10, runs=20, jump_threshold=99, kink_threshold=99, **SMALL)
    assert (result.arl, result.delay, result.runs_cut_short) == (None, None, 20)
    assert result.detection_probability.value == 0


def test_a_scenario_takes_its_own_noise_trend_and_spacing():
    scenario = Scenario(
        records=5000,
        change_index=4500,
        jump=-1,
        noise=lambda random, previous, length: np.zeros((len(previous), length)),
        trend=lambda seconds: 3 * seconds,
        spacing=lambda random, shape: np.full(shape, 0.5),
    )
    outcome = simulate(build_method(DetectorSettings(**SMALL)), scenario, runs=3, seed=0)
    assert outcome.released.tolist() == [4500] * 3
    assert outcome.alarms["before_slope"] == pytest.approx([3] * 3)
    assert outcome.alarms["time"].tolist() == [2250 * 10**6] * 3


def test_the_commands_print_json_when_piped():
    def invoke(module, flags):
        result = CliRunner().invoke(module.command, f"--method classic --horizon 100 {flags}")
        assert (result.exit_code, result.stderr) == (0, "")
        return json.loads(result.stdout)

    tuned = invoke(calibrate_cli, "--kink-bins none --false-alarm-probability 0.1")
    thresholds = ",".join(map(str, tuned["jump_threshold"]))
    measured = invoke(evaluate_cli, f"--kink-bins none --jump-threshold {thresholds} --jump 3")
    assert measured["false_alarm_probability"]["value"] == pytest.approx(0.1, abs=0.03)
    assert measured["jump_share"]["value"] == 1
