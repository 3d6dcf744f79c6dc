"""Watch: feed a standard error to the bins, and raise an alarm when they pass the threshold."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import noise as noises
from floc_stream.detection.adaptive.baseline import resume, start
from floc_stream.detection.adaptive.cycles.calendar import is_in_use
from floc_stream.detection.adaptive.ladder import steps as ladders
from floc_stream.detection.adaptive.ladder.bars import restless_from
from floc_stream.detection.adaptive.numeric import clamp
from floc_stream.detection.adaptive.outliers import local_sigma
from floc_stream.detection.adaptive.scales import largest_square
from floc_stream.detection.adaptive.stages.decide import scrutiny_of
from floc_stream.detection.adaptive.stages.learn import is_young
from floc_stream.detection.adaptive.stages.predict import cycle_caution
from floc_stream.detection.adaptive.state import ALARMED

_WARMUP_THRESHOLD = 4.8  # Whatever the ARL: only a clear change restarts a warm-up.
_FAR_RUN = 3
_SETTLED = 700  # Records. Noise that had lasted for fewer was a burst, which is a habit to keep.
_REFRESH = 7  # A mask: the slow-moving estimates are refreshed every eighth record.


@inlined
def count_far_run(core: Row, distance: float) -> None:
    """`distance` is the record's from the baseline, in standard deviations."""
    if abs(distance) < (4.5 if is_young(core) else max(core.threshold, 4.5)):
        core.far_run = 0
    elif distance > 0:
        core.far_run = min(max(core.far_run, 0) + 1, 127)
    else:
        core.far_run = max(min(core.far_run, 0) - 1, -127)


@inlined
def raises_alarm(
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    error: float,
    distance: float,
    parameters: Row,
) -> bool:
    core = series.core
    is_due = core.history.pushed & _REFRESH == 0 or core.seen == parameters.warmup - 1
    if is_due or is_young(core):
        _refresh(series, parameters)
    clipped = clamp(error, parameters.clip) * parameters.unclip
    core.statistic = math.sqrt(largest_square(scales, rules, clipped))
    if abs(core.far_run) >= _FAR_RUN:
        # Clipping hides how large a jump is. A very large one need not wait for the bins.
        core.statistic = max(
            core.statistic, min(abs(distance), 1e30) * (1.5 if is_young(core) else 1)
        )
    if core.statistic >= core.threshold:
        core.mode = ALARMED
        core.waited = core.skipped = core.weak_looks = 0
    return core.mode == ALARMED


@part
def follow_noise(series: Row, scales: np.ndarray, way: int, least: float, parameters: Row) -> None:
    """The noise has grown or shrunk, so learn it afresh."""
    core, noise = series.core, series.core.noise
    if core.history.pushed < past.SINGLES:
        return
    local = local_sigma(core)
    if way == noises.GREW:
        noises.relearn(noise, max(1.5 * noises.working_sigma(noise), local))
        resume(core, scales)
    elif noise.sigma < max(2 * least, noises.working_sigma(noise)):
        noise.decay = 0.0
    elif local < noise.sigma / 6:
        # Against the new noise, the old line's own error would look like a change.
        if local > 0 and noise.weight >= _SETTLED:
            plain_rungs = restless_from(series.ladder, scrutiny_of(series))
            ladders.follow_noise(series.ladder, plain_rungs, local / noise.sigma)
        start(core, scales, parameters)
    else:
        noises.relearn(noise, 0.7 * noise.sigma)
    _refresh(series, parameters)


@part
def _refresh(series: Row, parameters: Row) -> None:
    core = series.core
    noises.settle_correlation(core.noise)
    threshold = parameters.threshold if core.seen >= parameters.warmup - 1 else _WARMUP_THRESHOLD
    # As Student's t widens the normal, for a noise level that is itself an estimate.
    widening = (threshold * threshold + 1) / 2 * noises.uncertainty(core.noise)
    core.threshold = threshold * (1 + min(widening, 0.4))
    if is_in_use(series.calendar):  # The steps between readings may be the cycle's own.
        core.threshold *= cycle_caution(series.calendar)
    else:
        core.threshold *= noises.flicker_allowance(core.noise)
    if core.patience and core.history.pushed % 128 == 0:
        core.patience -= 1
