"""The pre-change line and the noise level, fitted over the warm-up by record number."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined

FIT = np.dtype(
    [
        ("seen", "<i8"),  # Records since the warm-up began.
        ("alarms", "<i8"),
        ("origin", "<f8"),  # Taken off every value, so that a large offset costs no precision.
        ("level", "<f8"),  # Above the origin, at the latest warm-up record.
        ("slope", "<f8"),  # Units a record.
        ("squares", "<f8"),  # The sum of squared residuals.
        ("duration", "<f8"),  # Of the warm-up, in microseconds.
        ("noise", "<f8"),
        # The noise's growth per record; above zero only when the noise is mere rounding.
        ("noise_growth", "<f8"),
        ("statistic", "<f8"),  # Of the bin that is nearest to its threshold.
        ("threshold", "<f8"),
    ]
)

_ROUNDING = 64 * float(np.finfo(float).eps)
_SMALLEST_NOISE = 1e-150  # Squares of anything much smaller underflow.


@inlined
def learn(fit: Row, value: float) -> None:
    """Recursive least squares, exact after every record. `value` is above the origin."""
    count = float(fit.seen)
    gain = 1.0 / (count * (count + 1))
    error = value - (fit.level + fit.slope)
    fit.level += fit.slope + error * (2 * (2 * count - 1) * gain)
    fit.slope += error * (6 * gain)
    fit.squares += error * error * ((count - 1) * (count - 2) * gain)


@inlined
def follow(fit: Row, value: float, slope: float, index: int) -> None:
    """Use the known line instead of a fitted one."""
    fit.level = slope * index
    fit.slope = slope
    fit.squares += (value - fit.level) ** 2


@inlined
def settle_noise(fit: Row, degrees_of_freedom: int) -> None:
    """Set the noise level at the end of the warm-up, no lower than the rounding error."""
    rounding = _ROUNDING * abs(fit.origin) + _ROUNDING * abs(fit.level) + _SMALLEST_NOISE
    noise = math.sqrt(fit.squares / degrees_of_freedom)
    fit.noise = max(noise, rounding)
    # On an exact line, the slope's rounding error adds up as the line is extended.
    fit.noise_growth = rounding / fit.seen if noise <= rounding else 0.0
