"""Robust looks at the single records in the history."""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.history import SINGLES, single
from floc_stream.detection.adaptive.line import predict
from floc_stream.detection.adaptive.numeric import MAD_TO_SIGMA, median

_FEWEST_FOR_SIGMA = 5
LONE_AGE = 2  # A record is judged once it has two neighbours on each side.


@part
def residual_at(core: Row, age: int) -> float:
    place = single(core.history, age)
    return core.history.value[place] - predict(core.line, core.history.time[place])


@allocating
def local_sigma(core: Row) -> float:
    """The last few records' noise, whatever jump, kink or outlier lies among them. 0 if unknown."""
    if core.history.pushed < _FEWEST_FOR_SIGMA:
        return 0.0
    bends = np.empty(min(core.history.pushed, SINGLES) - 2)
    for age in range(len(bends)):
        around = residual_at(core, age) + residual_at(core, age + 2)
        bends[age] = abs(around - 2 * residual_at(core, age + 1))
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
    bound, strays = 3.5 * max(sigma, local_sigma(core)), 0
    for residual in around:
        strays += int(abs(residual - typical) > bound)
    # More strays than that are noise that has grown, and smoothing them would make up a signal.
    if abs(own - typical) > bound and strays <= LONE_AGE:
        place = single(core.history, LONE_AGE)
        core.history.value[place] = predict(core.line, core.history.time[place]) + typical
