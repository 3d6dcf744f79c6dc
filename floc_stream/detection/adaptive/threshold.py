"""The threshold for an ARL, from a formula.

Each statistic alone crosses a threshold at the rate that Siegmund's approximation gives. That rate
is cut for the crossings that it shares with the other statistics, and then for the alarms that
fade before their type is sure. The constants are fitted to simulations at thresholds of 1.8
to 4.9; `python -m benchmarks.detection --only arl` checks the result.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

_NORMAL = NormalDist()
_CLIP = 2.5

# The formula errs either way, so it aims this much above the ARL: too few false alarms is the
# better error.
_MARGIN = 1.12

# The fitted constants. `_predicted_arl` and `_sure_at_once` show where each one enters.
_GAIN = 1.378  # Crossings over Siegmund's rate, which assumes a known line and noise.
_KURTOSIS = 1.991  # The weight of the clipping's thinner tails.
_SHARING = 1.441  # The weight of the crossings that other statistics share.
_LASTING = 0.568  # The share of untyped alarms that outlast their wait, at a threshold of 0.
_FADING = 0.353  # How quickly that share falls with the squared threshold,
_FADING_POWER = 2.377  # and with the wait over the statistic's window.
_TYPED = 0.855  # The share of false alarms that are typed at once at a low confidence,
_DOUBT = 0.0063  # and how slowly it falls with the confidence's log odds,
_HIGHEST_FITTED = 4.7  # which was fitted up to this threshold.
_PAUSE = 0.303  # The share of the wait that an untyped alarm adds to the run.
# One minus a statistic's correlation across a dropped bin, and across a record times the window.
_JUMP_DROP, _KINK_DROP = 0.18, 0.02
_JUMP_STEP, _KINK_STEP = 0.5, 1.5
_NARROW_HANDICAP = 0.3  # Over the bin size: what narrow bins lose, to share false alarms evenly.
_CLIP_ROOM = 1.3  # Errors that are all clipped reach this many times the threshold.


class _Statistic(NamedTuple):
    window: float
    size: int
    is_kink: bool


def clipped_moments(clip: float) -> tuple[float, float]:
    """The variance and the excess kurtosis of a clipped standard Gaussian."""
    tail, density = 2 * _NORMAL.cdf(-clip), 2 * _NORMAL.pdf(clip)
    second = 1 - tail - clip * density + clip**2 * tail
    fourth = 3 * (1 - tail) - (clip**3 + 3 * clip) * density + clip**4 * tail
    return second, fourth / second**2 - 3


def weight_of(size: int) -> float:
    """The weight of a squared statistic. Without it, narrow bins would raise most false alarms."""
    return 1 - _NARROW_HANDICAP / max(size, 2)


def clip_for(threshold: float, largest_bin: int) -> float:
    """Where errors are clipped, in sigmas.

    The clip is raised where the bins are so narrow that clipped errors could not reach the
    threshold.
    """
    return max(_CLIP, _CLIP_ROOM * threshold / math.sqrt(3 * largest_bin))


@cache
def threshold_for(
    arl: float, jump_bins: tuple[int, ...], kink_bins: tuple[int, ...], confidence: float, wait: int
) -> float:
    """Bisect for the threshold that gives `arl`.

    `wait` is the most records that an alarm waits for its type.
    """
    low, high = 0.5, 9.0
    while high - low > 1e-4:
        middle = (low + high) / 2
        if _predicted_arl(middle, jump_bins, kink_bins, confidence, wait) < _MARGIN * arl:
            low = middle
        else:
            high = middle
    return round(high, 3)


def _predicted_arl(
    threshold: float,
    jump_bins: tuple[int, ...],
    kink_bins: tuple[int, ...],
    confidence: float,
    wait: int,
) -> float:
    """The mean records between published false alarms in Gaussian noise, at this threshold."""
    statistics = sorted(
        _Statistic(2.5 * size + 0.5, size, is_kink)
        for is_kink, sizes in ((False, jump_bins), (True, kink_bins))
        for size in sizes
    )
    kurtosis = clipped_moments(clip_for(threshold, max(jump_bins + kink_bins)))[1]
    sure = _sure_at_once(threshold, confidence)
    published = 0.0
    for statistic in statistics:
        own = threshold / math.sqrt(weight_of(statistic.size))
        rate = _GAIN * _crossing_rate(statistic, own, _KURTOSIS * kurtosis)
        sharers = sum(_shared(statistic, other, threshold) for other in statistics) - 1
        age = (wait / (wait + _effective_records(statistic))) ** _FADING_POWER
        lasting = _LASTING * math.exp(-_FADING * own**2 * age)
        published += rate / (1 + _SHARING * sharers) * (sure + (1 - sure) * lasting)
    return 1 / published + _PAUSE * (1 - sure) * wait


def _effective_records(statistic: _Statistic) -> float:
    """How many equally weighted records the statistic is worth."""
    return statistic.window * (5 / 9 if statistic.is_kink else 1)


def _crossing_rate(statistic: _Statistic, threshold: float, kurtosis: float) -> float:
    """How often, per record, one statistic newly crosses the threshold in clipped noise."""
    window = statistic.window
    # One minus the correlation between successive values, and across a dropped bin.
    step = (_KINK_STEP if statistic.is_kink else _JUMP_STEP) / window
    drop = _KINK_DROP if statistic.is_kink else _JUMP_DROP
    renewal = _unshared(step, threshold) + _unshared(drop, threshold) / statistic.size
    clipping = math.exp(kurtosis * threshold**4 / (24 * _effective_records(statistic)))
    return 2 * _NORMAL.cdf(-threshold) * min(renewal, 1.0) * clipping


def _unshared(decorrelation: float, threshold: float) -> float:
    """The share of exceedances that begin a new cluster, with Siegmund's overshoot correction."""
    half = threshold * math.sqrt(decorrelation / 2)
    overshoot = (_NORMAL.cdf(half) - 0.5) / (half * (half * _NORMAL.cdf(half) + _NORMAL.pdf(half)))
    return 2 * half * half * overshoot


def _shared(one: _Statistic, other: _Statistic, threshold: float) -> float:
    """The chance that `other` is over the threshold too when `one` has just reached it."""
    overlap = min(one.window, other.window)
    early, late = (1 / s.window if s.is_kink else 0.0 for s in (one, other))
    product = overlap - (early + late) * overlap**2 / 2 + early * late * overlap**3 / 3
    squares = (s.window / (3 if s.is_kink else 1) for s in (one, other))
    correlation = min(product / math.sqrt(math.prod(squares)), 1.0)
    return 2 * _NORMAL.cdf(-threshold * math.sqrt((1 - correlation) / (1 + correlation)))


def _sure_at_once(threshold: float, confidence: float) -> float:
    """The share of false alarms that look so like one type that they are published promptly."""
    if confidence == 0:
        return 1.0
    spread = _DOUBT * threshold**2 * min(threshold, _HIGHEST_FITTED)
    excess = (math.log(confidence / (1 - confidence)) - math.log(3)) / spread
    return _TYPED / (1 + math.exp(min(excess, 100)))
