"""The noise around the baseline: its size, its autocorrelation and the sensor's resolution."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned

NOISE = np.dtype(
    [
        ("sigma", "<f8"),  # Of the part that the previous record does not predict.
        ("previous", "<f8"),  # The last residual, with any outlier clipped off.
        ("last_value", "<f8"),
        ("resolution", "<f8"),  # The smallest recent difference between two values.
        ("weight", "<f4"),  # How many records sigma rests on.
        ("raw_correlation", "<f4"),
        ("correlation_weight", "<f4"),
        ("correlation", "<f4"),  # The part of raw_correlation that the data support.
        ("last_error", "<f4"),
        ("growth", "<f4"),  # CUSUMs of the evidence that the noise has grown, or shrunk.
        ("decay", "<f4"),
        ("repeat_rate", "<f4"),  # How often a value equals the one before.
        ("repeats", "<u2"),  # The present run of repeats.
    ]
)

STEADY, GREW, SHRANK = 0, 1, 2
FRESH_WEIGHT = 8.0  # Records that a new guess at sigma is worth.
REPEAT_MEMORY = 200  # Records.

_RESOLUTION_DRIFT = 1.25  # Its growth at each move, so that one value off the grid is forgotten.
# A stuck value needs a few repeats, in a series that is not mostly repeats. The chance of a repeat
# is taken as a little more than was seen, since it may never have been seen.
_FEWEST_REPEATS, _MOSTLY_REPEATS, _UNSEEN_REPEATS = 4, 0.8, 0.01
# The least weight of a coarse sensor's record. Exact repeats speak against correlation too, or one
# step would prove it.
_REPEAT_WEIGHT = 0.2
# A correlation counts from this square of its standard errors, and in full from the second.
_SIGNIFICANT, _CERTAIN = 3.0, 8.0
_BIAS_RECORDS = 40.0  # Kendall's correction of the estimate's bias is too large on fewer records.
# The CUSUMs of the noise's size see squares whose mean is 1, clipped so that no burst decides. Each
# gains as far as a square passes its reference, and fires at a limit that plain noise seldom meets.
_SQUARE_CLIP = 8.0
_GROWTH_REFERENCE, _GROWTH_LIMIT = 2.0, 36.0
_DECAY_REFERENCE, _DECAY_LIMIT = 0.35, 11.0


@inlined
def note_value(noise: Row, value: float, seen: int) -> None:
    """Track repeats and the resolution. A stuck run is kept out of the repeat rate."""
    step = abs(value - noise.last_value)
    noise.last_value = value
    if step > 0:
        noise.repeats = 0
        if noise.resolution > 0:
            noise.resolution = min(step, noise.resolution * _RESOLUTION_DRIFT)
        else:
            # The first step only sets a flag, or a spike would set the resolution that it is judged
            # by.
            noise.resolution = step if noise.resolution < 0 else -1.0
    elif noise.repeats < 0xFFFF:
        noise.repeats += 1
    if not is_stuck(noise):
        noise.repeat_rate += ((step == 0) - noise.repeat_rate) / min(seen, REPEAT_MEMORY)


@inlined
def is_stuck(noise: Row) -> bool:
    """Has the value repeated for longer than this series' habits explain?"""
    if noise.repeats < _FEWEST_REPEATS or noise.repeat_rate > _MOSTLY_REPEATS:
        return False
    log_chance = noise.repeats * math.log(noise.repeat_rate + _UNSEEN_REPEATS)
    return log_chance < math.log(tuned.IGNORED_RUN_CHANCE)


@inlined
def is_at_rest(noise: Row) -> bool:
    """True for a count that stands at zero, or a sparse series, where repeats are real values."""
    return (is_coarse(noise) and noise.last_value == 0) or noise.repeat_rate > tuned.SPARSE_RATE


@inlined
def is_coarse(noise: Row) -> bool:
    return noise.repeat_rate > tuned.COARSE_RATE


@part
def resolution_for(noise: Row, move: float, level: float) -> float:
    """The step of a coarse sensor that has made this move, or 0.

    A series that has hardly moved has not shown its step, which may then be the move itself. But a
    step that is large beside the level is a switch's or a count's, and no rounding.
    """
    step = min(noise.resolution, abs(move)) if noise.resolution > 0 else abs(move)
    return step * (is_coarse(noise) and step <= tuned.COARSEST * abs(level))


@inlined
def working_sigma(noise: Row) -> float:
    """Sigma, with a floor for a coarse sensor, whose every flicker would else look enormous."""
    return max(noise.sigma, tuned.ROUNDING * noise.resolution) if is_coarse(noise) else noise.sigma


@inlined
def marginal_sigma(noise: Row) -> float:
    """The residuals' whole standard deviation."""
    if noise.correlation == 0:  # Every record waits for this number, and a root is slow.
        return working_sigma(noise)
    return working_sigma(noise) / math.sqrt(1 - noise.correlation * noise.correlation)


@inlined
def lasting_sigma(noise: Row) -> float:
    """The sigma of independent noise whose long means would vary as much as these residuals' do."""
    return working_sigma(noise) / (1 - noise.correlation)


@inlined
def learn(noise: Row, error: float, residual: float, parameters: Row) -> None:
    """Update the autocorrelation and sigma.

    `error` is the whitened residual over the working sigma, and `residual` has been clipped.
    """
    working = working_sigma(noise)
    if abs(error) <= parameters.clip:
        # An outlier, or the start of a jump, would pass for correlation.
        scale = 1 / working
        before = noise.previous * scale
        least_weight = _REPEAT_WEIGHT * (working > noise.sigma)
        weight = noise.correlation_weight + max(before * before, least_weight)
        miss = residual * scale - noise.raw_correlation * before
        noise.raw_correlation += before * miss / (weight + 2)
        noise.correlation_weight = weight * (1 - 1 / tuned.NOISE_MEMORY)
    noise.previous = residual
    noise.weight = min(noise.weight + 1, tuned.NOISE_MEMORY)
    # Huber's scale: it settles where the clipped errors have the variance of clipped Gaussians.
    own = abs(error) if working == noise.sigma else abs(error) * working / noise.sigma
    clipped = min(own, parameters.clip)
    noise.sigma *= 1 + (clipped * clipped * parameters.unclip_squared - 1) / (2 * noise.weight)


@inlined
def settle_correlation(noise: Row) -> None:
    """Use a correlation only as far as it is significant, since it costs sensitivity."""
    raw = max(noise.raw_correlation, 0.0)
    evidence = raw * raw * noise.correlation_weight
    support = min(max((evidence - _SIGNIFICANT) / (_CERTAIN - _SIGNIFICANT), 0.0), 1.0)
    unbiased = raw + (1 + 3 * raw) / max(noise.weight, _BIAS_RECORDS)
    noise.correlation = min(support * unbiased, tuned.MAX_CORRELATION)


@inlined
def uncertainty(noise: Row) -> float:
    """The variance of the logarithm of a long sum's estimated standard deviation."""
    from_correlation = 1 / ((noise.correlation_weight + 2) * (1 - noise.correlation) ** 2)
    # A coarse sensor's sigma is known from its resolution.
    estimated = noise.sigma / working_sigma(noise)
    return (1 / (2 * noise.weight) + from_correlation) * estimated * estimated


@inlined
def watch_size(noise: Row, error: float) -> int:
    """Update the CUSUMs of the noise's size, and return GREW, SHRANK or STEADY.

    They use the differences of successive errors, which a jump hardly moves.
    """
    error = min(max(error, -1e6), 1e6)
    square = min((error - noise.last_error) ** 2 / 2, _SQUARE_CLIP)
    noise.last_error = error
    noise.growth = max(noise.growth + square - _GROWTH_REFERENCE, 0.0)
    noise.decay = max(noise.decay + _DECAY_REFERENCE - square, 0.0)
    return (
        GREW if noise.growth > _GROWTH_LIMIT else SHRANK if noise.decay > _DECAY_LIMIT else STEADY
    )


@inlined
def relearn(noise: Row, sigma: float) -> None:
    """Start again from `sigma`, with so little weight that new records soon correct it."""
    noise.sigma, noise.weight = sigma, FRESH_WEIGHT
    noise.growth = noise.decay = noise.last_error = noise.previous = 0.0
    noise.correlation_weight = min(noise.correlation_weight, tuned.CARRIED_WEIGHT)


@inlined
def carry_over(noise: Row) -> None:
    """Keep sigma with less weight: after a change the noise is probably, not surely, the same."""
    weight = min(noise.weight, tuned.CARRIED_WEIGHT)
    relearn(noise, noise.sigma)
    noise.weight = weight
