"""Starting the baseline, and starting it again from a change's onset."""

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.line import add, predict, reset
from floc_stream.detection.adaptive.forecast.noise import carry_over, relearn, working_sigma
from floc_stream.detection.adaptive.forecast.outliers import local_sigma
from floc_stream.detection.adaptive.numeric import MAD_TO_SIGMA, median
from floc_stream.detection.adaptive.state import STARTING, WATCHING

_FEW_RECORDS = 1.25  # The median absolute deviation of twelve records falls short by this factor.
_NOISIER = 3.0  # If a change brings this many times the noise, the old sigma is dropped.


@part
def start_over(core: Row, keeps_slope: bool) -> None:
    """Empty the history, so that the next records give a new level, and a new slope unless kept."""
    core.mode, core.origin = STARTING, 0.0
    core.line.spread *= keeps_slope
    past.clear(core.history)


@allocating
def start(core: Row, parameters: Row) -> None:
    """Fit the single records by medians, so that outliers among them do no harm."""
    history = core.history
    count = min(history.pushed, past.SINGLES)
    times, values, removed = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for row in range(count):
        index = past.single(history, count - 1 - row)
        times[row], values[row] = history.time[index], history.value[index]
        removed[row] = history.removed[index]
    spread = core.line.spread
    slope = core.line.slope if spread else _median_slope(times, values)
    offsets = np.empty(count)
    for row in range(count):
        offsets[row] = values[row] - slope * (times[row] - times[-1])
    level = median(offsets)
    for row in range(count):
        offsets[row] = abs(offsets[row] - level)
    relearn(core.noise, _FEW_RECORDS * MAD_TO_SIGMA * median(offsets))
    sigma = working_sigma(core.noise)

    past.clear(history)
    reset(core.line)
    core.line.slope, core.line.spread = slope, spread
    core.origin += level
    for row in range(count):
        expected = slope * (times[row] - times[-1])
        value = values[row] - level
        value = value if abs(value - expected) <= tuned.OFF_THE_LINE * sigma else expected
        add(core.line, float(times[row]), value, 1.0, parameters.memory)
        outlier = values[row] - level - value
        past.push(history, times[row], value, removed[row] + outlier, slope, parameters)
    _resume(core)


@allocating
def restart_from(core: Row, first: int, slope: float, keeps_slope: bool, parameters: Row) -> None:
    """Keep the cells from `first` on, and fit the line to them.

    `slope` is the best guess at the new slope. After a jump it is the old one, and the records
    that it rested on still count for it. Each cell unfolds into evenly spaced records.
    """
    history = core.history
    indexes, widths = past.cells(history, parameters)
    times, values = np.empty(len(indexes) + 1, np.int64), np.empty(len(indexes))
    removed = np.empty(len(indexes))
    for row in range(len(indexes)):
        times[row], values[row] = history.time[indexes[row]], history.value[indexes[row]]
        removed[row] = history.removed[indexes[row]]
    times[-1] = core.clock
    old_slope, shift, sigma = core.line.slope, values[first], local_sigma(core)
    spread = core.line.spread * keeps_slope

    past.clear(history)
    reset(core.line)
    core.line.slope, core.line.spread = slope, spread
    core.origin += shift
    for row in range(first, len(indexes)):
        spacing = (times[row + 1] - times[row]) / widths[row]
        middle = spacing * (widths[row] - 1) / 2
        for record in range(widths[row]):
            time = times[row] + int(spacing * record)
            value = values[row] - shift + old_slope * middle + slope * (spacing * record - middle)
            past.push(history, time, value, removed[row], slope, parameters)
            add(core.line, float(time), value, 1.0, parameters.memory)
    carry_over(core.noise)
    if sigma > _NOISIER * working_sigma(core.noise):
        relearn(core.noise, sigma)
    if 2 * core.noise.repeats >= history.pushed:
        # The series has become constant, and must not be taken for stuck.
        core.noise.repeat_rate = 1.0
    _resume(core)


@allocating
def flatten(core: Row, first: int, last: int, parameters: Row) -> None:
    """Erase an excursion: set the cells from `first` to before `last` to the forecast."""
    history = core.history
    for index in past.cells(history, parameters)[0][first:last]:
        past.replace(history, index, predict(core.line, history.time[index]) + core.wander)


@part
def _resume(core: Row) -> None:
    core.mode, core.suspects, core.far_run = WATCHING, 0, 0
    core.wander = core.statistic = core.noise.previous = 0.0


@allocating
def _median_slope(times: np.ndarray, values: np.ndarray) -> float:
    """The Theil-Sen estimate: the median of the slopes between all pairs of records."""
    slopes, count = np.empty(len(times) ** 2), 0
    for later in range(len(times)):
        for earlier in range(later):
            if times[later] > times[earlier]:
                slopes[count] = (values[later] - values[earlier]) / (times[later] - times[earlier])
                count += 1
    return median(slopes[:count]) if count else 0.0
