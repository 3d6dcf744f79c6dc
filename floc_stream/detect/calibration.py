"""Thresholds for a false-alarm target, and what they achieve on fresh runs."""

import math
from dataclasses import dataclass
from typing import Any

from floc_stream.detect.classic.tuning import WITHIN_ONE_ARL, affordable_runs, tune
from floc_stream.detect.estimates import Estimate
from floc_stream.detect.evaluation import evaluate
from floc_stream.detect.settings import CalibrationSettings, DetectorSettings
from floc_stream.detect.simulation import Progress, part_of
from floc_stream.errors import InputError

_MOST_CHECK_RUNS = 2000
_FEWEST_RUNS_IN_TAIL = 5


@dataclass(frozen=True)
class Calibration:
    """Thresholds, one a bin size, under their settings' names. None for a type that is off."""

    jump_bins: tuple[int, ...]
    jump_threshold: tuple[float, ...] | None
    kink_bins: tuple[int, ...]
    kink_threshold: tuple[float, ...] | None
    runs: int
    horizon: int
    target_probability: float
    """Of a false alarm within the horizon. For an ARL, the horizon is the ARL and this 1 - 1/e."""
    false_alarm_probability: Estimate | None
    """As achieved on runs that the tuning did not see, like `arl`."""
    arl: Estimate | None


def calibrate(
    *,
    false_alarm_probability: float | None = None,
    horizon: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **detector_settings: Any,
) -> Calibration:
    """Tune the thresholds that `detector_settings` leave open (section 4.1 of the paper).

    The target is `false_alarm_probability` within `horizon` records after the warm-up, or else the
    setting `arl`. With the default `runs` and `seed`, the detector tunes itself to the same values.
    `progress` is called with runs done and in all.
    """
    plan = CalibrationSettings.parse(
        {
            "false_alarm_probability": false_alarm_probability,
            "horizon": horizon,
            "runs": runs,
            "seed": seed,
        }
    )
    settings = DetectorSettings.parse(detector_settings)
    if plan.false_alarm_probability is not None and settings.arl is not None:
        raise InputError("give an ARL or a false alarm probability as the target, not both")
    target = plan.false_alarm_probability or WITHIN_ONE_ARL
    horizon = plan.horizon or round(settings.target_arl)
    runs = plan.runs or affordable_runs(settings.warmup + horizon)
    needed = math.ceil(_FEWEST_RUNS_IN_TAIL / min(target, 1 - target))
    if runs < needed:
        raise InputError(f"this target needs at least {needed:,} runs, not {runs:,}")

    check_runs = min(runs, _MOST_CHECK_RUNS)
    total = runs + check_runs
    thresholds = tune(settings, target, horizon, runs, plan.seed, part_of(progress, 0, total))
    jump_bins, kink_bins = settings.bin_sizes
    jump_threshold = thresholds[: len(jump_bins)] or None
    kink_threshold = thresholds[len(jump_bins) :] or None
    detector_settings.update(jump_threshold=jump_threshold, kink_threshold=kink_threshold)
    achieved = evaluate(
        horizon=horizon,
        runs=check_runs,
        seed=plan.seed + 1,
        progress=part_of(progress, runs, total),
        **detector_settings,
    )
    return Calibration(
        jump_bins=jump_bins,
        jump_threshold=jump_threshold,
        kink_bins=kink_bins,
        kink_threshold=kink_threshold,
        runs=runs,
        horizon=horizon,
        target_probability=target,
        false_alarm_probability=achieved.false_alarm_probability,
        arl=achieved.arl,
    )
