"""Settings for a false-alarm target: by formula for adaptive, by simulation for classic."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Unpack

from floc_stream.detection.adaptive.method import Adaptive
from floc_stream.detection.classic.tuning import WITHIN_ONE_ARL, affordable_runs, tune
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.settings import ADAPTIVE_ARLS, DetectorSettings
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.detection.tuning.estimates import Estimate
from floc_stream.detection.tuning.evaluation import evaluate
from floc_stream.detection.tuning.settings import CalibrationSettings
from floc_stream.detection.tuning.simulation import Progress, part_of
from floc_stream.errors import InputError

_MOST_CHECK_RUNS = 2000
_FEWEST_RUNS_IN_TAIL = 5


@dataclass(frozen=True)
class AdaptiveCalibration:
    arl: float
    """The setting that meets the target."""
    threshold: float
    """What the detector derives from it, in standard deviations of a statistic."""


@dataclass(frozen=True)
class ClassicCalibration:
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


@with_detector_keywords
def calibrate(
    *,
    false_alarm_probability: float | None = None,
    horizon: int | None = None,
    false_alarm_every: float | str | timedelta | None = None,
    interval: float | str | timedelta | None = None,
    series: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **detector_settings: Unpack[DetectorKeywords],
) -> AdaptiveCalibration | ClassicCalibration:
    """Find the settings that meet a false-alarm target, which is one of:

    - the setting `arl`;
    - `false_alarm_probability` within `horizon` records after the warm-up;
    - one false alarm in the time `false_alarm_every`, over `series` series that each send a record
      every `interval`. Times are seconds, or text such as "1w".

    For adaptive, this gives the `arl` setting and its threshold, with no simulation. For classic,
    it tunes the thresholds that `detector_settings` leave open; with the default `runs` and `seed`,
    the detector tunes itself to the same values. `progress` is called with runs done and in all.
    """
    plan = CalibrationSettings.parse(
        {
            "false_alarm_probability": false_alarm_probability,
            "horizon": horizon,
            "false_alarm_every": false_alarm_every,
            "interval": interval,
            "series": series,
            "runs": runs,
            "seed": seed,
        }
    )
    settings = DetectorSettings.parse(detector_settings)
    if plan.false_alarm_probability is not None and settings.arl is not None:
        raise InputError("give an ARL or a false alarm probability as the target, not both")
    if plan.fleet_arl is not None and settings.arl is not None:
        raise InputError("give an ARL or a fleet as the target, not both")
    if settings.method == "adaptive":
        return _by_formula(plan, settings)
    if plan.fleet_arl is not None:
        settings = DetectorSettings.parse(detector_settings | {"arl": plan.fleet_arl})
    return _by_simulation(plan, settings, progress)


def _by_formula(plan: CalibrationSettings, settings: DetectorSettings) -> AdaptiveCalibration:
    arl = settings.target_arl
    if plan.fleet_arl is not None:
        arl = plan.fleet_arl
    elif plan.false_alarm_probability and plan.horizon:
        # Run lengths are close to exponential.
        arl = plan.horizon / -math.log1p(-plan.false_alarm_probability)
    lowest, highest = ADAPTIVE_ARLS
    if not lowest <= round(arl, 0) <= highest:
        nearest, how = (lowest, "fewer") if arl < lowest else (highest, "more")
        raise InputError(
            f"this target needs an arl of {arl:.4g}, but the adaptive method takes 100 to 1e10; "
            f"the nearest, {nearest:,.0f}, gives {how} false alarms than asked for"
        )
    arl = round(arl, 0)
    return AdaptiveCalibration(arl, Adaptive(settings.model_copy(update={"arl": arl})).threshold)


def _by_simulation(
    plan: CalibrationSettings, settings: DetectorSettings, progress: Progress | None
) -> ClassicCalibration:
    """Section 4.1 of the paper."""
    target = plan.false_alarm_probability or WITHIN_ONE_ARL
    horizon = plan.horizon or round(settings.target_arl)
    runs = plan.runs or affordable_runs(settings.warmup_records + horizon)
    needed = math.ceil(_FEWEST_RUNS_IN_TAIL / min(target, 1 - target))
    if runs < needed:
        raise InputError(f"this target needs at least {needed:,} runs, not {runs:,}")

    check_runs = min(runs, _MOST_CHECK_RUNS)
    total = runs + check_runs
    thresholds = tune(settings, target, horizon, runs, plan.seed, part_of(progress, 0, total))
    jump_bins, kink_bins = settings.bin_sizes
    jump_threshold = thresholds[: len(jump_bins)] or None
    kink_threshold = thresholds[len(jump_bins) :] or None
    tuned: dict[str, Any] = {"jump_threshold": jump_threshold, "kink_threshold": kink_threshold}
    achieved = evaluate(
        horizon=horizon,
        runs=check_runs,
        seed=plan.seed + 1,
        progress=part_of(progress, runs, total),
        **(settings.model_dump(exclude_unset=True) | tuned),
    )
    return ClassicCalibration(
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
