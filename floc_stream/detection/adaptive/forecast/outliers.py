"""Robust noise estimates and outlier filters for the single records in the history."""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.line import predict
from floc_stream.detection.adaptive.history import SINGLES, replace, single
from floc_stream.detection.adaptive.numeric import MAD_TO_SIGMA, float64, median, median_of_three

_FEWEST_FOR_SIGMA = 5
LONE_AGE = 2  # A record is judged once it has two neighbours on each side.


@inlined
def residual_at(core: Row, age: int) -> float:
    """The distance from the line of the record that is `age` records before the newest."""
    index = single(core.history, age)
    return core.history.value[index] - predict(core.line, core.history.time[index])


@allocating
def local_sigma(core: Row) -> float:
    """The last few records' noise, whatever jump, kink or outlier lies among them. 0 if unknown."""
    if core.history.pushed < _FEWEST_FOR_SIGMA:
        return 0.0
    bends = np.empty(min(core.history.pushed, SINGLES) - 2)
    for age in range(len(bends)):
        around = residual_at(core, age) + residual_at(core, age + 2)
        bends[age] = abs(around - 2 * residual_at(core, age + 1))
    # A second difference of independent noise has six times its variance.
    return median(bends) * MAD_TO_SIGMA / math.sqrt(6)


@allocating
def drop_if_lone(core: Row, sigma: float) -> None:
    """Hampel's filter: one or two stray records are replaced, while steps and ramps pass."""
    around = np.empty(2 * LONE_AGE + 1)
    if core.history.pushed < len(around):
        return
    for age in range(len(around)):
        around[age] = residual_at(core, age)
    own = around[LONE_AGE]
    typical = median(around)
    bound, strays = tuned.OUTLIER * max(sigma, local_sigma(core)), 0
    for residual in around:
        strays += int(abs(residual - typical) > bound)
    # More strays than that are noise that has grown, and smoothing them would make up a signal.
    if abs(own - typical) > bound and strays <= LONE_AGE:
        index = single(core.history, LONE_AGE)
        replace(core.history, index, predict(core.line, core.history.time[index]) + typical)


@allocating
def drop_if_burst(core: Row, bound: float) -> None:
    """Replace the oldest single record if it is part of a burst, which would swamp its cell.

    It is kept if it lies near the level before it, the level after it, or between the two.
    """
    newer = np.empty(SINGLES - 1)
    for age in range(len(newer)):
        newer[age] = residual_at(core, age)
    own = residual_at(core, SINGLES - 1)
    typical = median_of_three(own, float64(core.wander), median(newer))
    if abs(own - typical) > bound:
        index = single(core.history, SINGLES - 1)
        replace(core.history, index, predict(core.line, core.history.time[index]) + typical)
