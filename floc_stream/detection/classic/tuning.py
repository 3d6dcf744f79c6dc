"""Thresholds by Monte Carlo, as in section 4.1 of the paper.

The detector runs on series with no change. Each statistic's maximum within a horizon is kept, and
the thresholds are the quantiles at which the wanted share of runs alarms. If one type's threshold
is given, the other is tuned to the false alarms that the target still allows.

For an ARL, the horizon is the ARL and the share is 1 - 1/e. That is exact only for exponential run
lengths. A short warm-up gives them a long tail, and so a mean above the target.
"""

import math
from functools import lru_cache

import numpy as np

from floc_stream.detection.classic.method import Classic
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.tuning.simulation import Progress, Scenario, simulate
from floc_stream.errors import InputError

WITHIN_ONE_ARL = 1 - 1 / math.e
"""The chance that an exponential run length is shorter than its mean."""

_MOST_RUNS, _FEWEST_RUNS = 10_000, 200
_USUAL_RECORDS, _MOST_RECORDS = 12_000_000, 250_000_000


def thresholds_for(settings: DetectorSettings) -> tuple[float, ...]:
    """The given thresholds, with the missing ones tuned for the settings' ARL."""
    given = _given_thresholds(settings)
    if not np.isnan(given).any():
        return tuple(given.tolist())
    return _tuned_for_arl(settings.in_noise_units())


def affordable_runs(records: int) -> int:
    """How many runs of this length tuning makes when nobody chose a number."""
    if records * _FEWEST_RUNS > _MOST_RECORDS:
        raise InputError(
            f"tuning classic on runs of more than {_MOST_RECORDS // _FEWEST_RUNS:,} records "
            "(the warm-up plus the ARL or horizon) is slow: lower them, or give thresholds, "
            "which `floc-stream calibrate --runs N` finds at any length"
        )
    return min(max(_USUAL_RECORDS // records, _FEWEST_RUNS), _MOST_RUNS)


def tune(
    settings: DetectorSettings,
    probability: float,
    horizon: int,
    runs: int,
    seed: int = 0,
    progress: Progress | None = None,
) -> tuple[float, ...]:
    """Fill in thresholds so that `probability` of runs alarm within `horizon` monitored records."""
    given = _given_thresholds(settings)
    never_firing = Classic(settings.in_noise_units(), [math.inf] * len(given))
    outcome = simulate(
        never_firing, Scenario(settings.warmup_records + horizon), runs, seed, progress
    )
    peaks = outcome.states["bins"]["peak"]

    columns = np.split(np.arange(len(given)), [len(settings.bin_sizes[0])])
    types = [own for own in columns if len(own)]
    open_types = [own for own in types if np.isnan(given[own]).all()]
    thresholds = given
    if open_types:
        alarmed = np.asarray((peaks >= given).any(axis=1))
        if alarmed.mean() < probability:
            tuned = _equal_shares(peaks, open_types, alarmed, probability)
        else:  # The given type alone misses the target: the other gets its usual share.
            tuned = _equal_shares(peaks, types, np.zeros(runs, bool), probability)
        thresholds = np.where(np.isnan(given), tuned, given)
    return tuple(thresholds.tolist())


@lru_cache(maxsize=256)
def _tuned_for_arl(settings: DetectorSettings) -> tuple[float, ...]:
    horizon = round(settings.target_arl)
    runs = affordable_runs(settings.warmup_records + horizon)
    return tune(settings, WITHIN_ONE_ARL, horizon, runs)


def _equal_shares(
    peaks: np.ndarray, types: list[np.ndarray], alarmed: np.ndarray, probability: float
) -> np.ndarray:
    """Quantiles at which the types fire equally often, as do the bins within a type."""
    type_scores = [_ranks(peaks[:, own]).max(axis=1) for own in types]
    run_scores = np.max([_ranks(scores) for scores in type_scores], axis=0)
    run_scores[alarmed] = len(peaks) - 1
    cut = np.quantile(run_scores, 1 - probability, method="higher")
    thresholds = np.full(peaks.shape[1], math.nan)
    for own, scores in zip(types, type_scores, strict=True):
        thresholds[own] = np.sort(peaks[:, own], axis=0)[np.sort(scores)[cut]]
    return thresholds


def _ranks(values: np.ndarray) -> np.ndarray:
    return values.argsort(axis=0, kind="stable").argsort(axis=0)


def _given_thresholds(settings: DetectorSettings) -> np.ndarray:
    """The settings' threshold for each bin size, or NaN where it is to be tuned."""
    given = (settings.jump_threshold, settings.kink_threshold)
    return np.concatenate(
        [
            np.broadcast_to(values or math.nan, len(sizes))
            for values, sizes in zip(given, settings.bin_sizes, strict=True)
        ]
    )
