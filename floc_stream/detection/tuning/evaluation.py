"""False alarms, delay and typing of a detector, measured on simulated Gaussian noise."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.method import NO_INDEX
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.detection.tuning.estimates import Estimate, mean_wait, share
from floc_stream.detection.tuning.settings import EvaluationSettings
from floc_stream.detection.tuning.simulation import Progress, Scenario, part_of, simulate
from floc_stream.errors import InputError
from floc_stream.kinds import JUMP, KINK

_HORIZONS_WATCHED = 20


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` measured. A figure is None when too few runs bear on it."""

    runs: int
    horizon: int
    false_alarm_probability: Estimate | None
    """Of an alarm within the horizon, with no change."""
    arl: Estimate | None
    """Monitored records for each false alarm. A run stops after 20 horizons."""
    runs_cut_short: int
    """How many runs stopped there with no alarm."""
    detection_probability: Estimate | None
    """Of an alarm within a horizon of the planted change, given none before it."""
    delay: Estimate | None
    """Changed records up to and including the one that released the event."""
    jump_share: Estimate | None
    """Of the detections; of the false alarms when no change is planted."""
    kink_share: Estimate | None


@with_detector_keywords
def evaluate(
    *,
    jump: float = 0,
    kink: float = 0,
    change_at: int = 1,
    horizon: int = 1000,
    runs: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
    **detector_settings: Unpack[DetectorKeywords],
) -> Evaluation:
    """Measure a detector on `runs` series with no change, and as many with the given change.

    `jump` is in noise units, and `kink` in noise units a record. `change_at` is the first changed
    record, where 1 is the first after the warm-up. `progress` is called with runs done and in all.
    The noise is 1 and records are a second apart, which `min_jump`, `min_kink` and `season` go by.
    """
    plan = EvaluationSettings.parse(
        {
            "jump": jump,
            "kink": kink,
            "change_at": change_at,
            "horizon": horizon,
            "runs": runs,
            "seed": seed,
        }
    )
    settings = DetectorSettings.parse(detector_settings)
    if settings.named_season and settings.warmup_records < 2 * settings.named_season:
        # A detector that is still learning its cycle would pass for one with no false alarms.
        raise InputError(
            "evaluate simulates one record a second, so the warm-up must cover two seasons: "
            "give the season as its number of records, such as 288s"
        )
    method = build_method(settings.in_noise_units())
    has_change = bool(plan.jump or plan.kink)
    total = plan.runs * (2 if has_change else 1)

    longest = _HORIZONS_WATCHED * plan.horizon
    unchanged = Scenario(settings.warmup_records + longest)
    quiet = simulate(method, unchanged, plan.runs, plan.seed, part_of(progress, 0, total))
    alarmed = quiet.released != NO_INDEX
    lengths = np.where(alarmed, quiet.released - settings.warmup_records + 1, longest)
    types = quiet.alarms["type"][alarmed]

    detection_probability = delay = None
    if has_change:
        onset = settings.warmup_records + plan.change_at - 1
        scenario = Scenario(onset + plan.horizon, onset, plan.jump, plan.kink)
        changed = simulate(
            method, scenario, plan.runs, plan.seed + 1, part_of(progress, plan.runs, total)
        )
        missed = changed.released == NO_INDEX
        detected = ~missed & (changed.alarms["index"] >= onset)
        detection_probability = share(detected[detected | missed])
        delay = mean_wait(changed.released[detected] - onset + 1, detected[detected])
        types = changed.alarms["type"][detected]

    return Evaluation(
        runs=plan.runs,
        horizon=plan.horizon,
        false_alarm_probability=share(lengths <= plan.horizon),
        arl=mean_wait(lengths, alarmed),
        runs_cut_short=int((~alarmed).sum()),
        detection_probability=detection_probability,
        delay=delay,
        jump_share=share(types == JUMP),
        kink_share=share(types == KINK),
    )
