"""Starting the baseline, and starting it again from a change's onset."""

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.line import add, predict, reset
from floc_stream.detection.adaptive.noise import carry_over, relearn, working_sigma
from floc_stream.detection.adaptive.numeric import MAD_TO_SIGMA, median
from floc_stream.detection.adaptive.outliers import local_sigma
from floc_stream.detection.adaptive.scales import clear_all
from floc_stream.detection.adaptive.state import STARTING, WATCHING


@part
def start_over(core: Row) -> None:
    core.mode, core.origin = STARTING, 0.0
    past.clear(core.history)


@allocating
def start(core: Row, scales: np.ndarray, parameters: Row) -> None:
    """Fit the single records by medians, so that outliers among them do no harm."""
    history = core.history
    count = min(history.pushed, past.SINGLES)
    times, values = np.empty(count, np.int64), np.empty(count)
    for row in range(count):
        place = past.single(history, count - 1 - row)
        times[row], values[row] = history.time[place], history.value[place]
    slope = _median_slope(times, values)
    offsets = np.empty(count)
    for row in range(count):
        offsets[row] = values[row] - slope * (times[row] - times[-1])
    level = median(offsets)
    for row in range(count):
        offsets[row] = abs(offsets[row] - level)
    # Medians of so few records run low.
    relearn(core.noise, 1.25 * MAD_TO_SIGMA * median(offsets))
    sigma = working_sigma(core.noise)

    past.clear(history)
    reset(core.line)
    core.origin += level
    for row in range(count):
        expected = slope * (times[row] - times[-1])
        value = values[row] - level
        value = value if abs(value - expected) <= 4 * sigma else expected
        add(core.line, float(times[row]), value, 1.0, parameters.memory)
        past.push(history, times[row], value, slope, parameters)
    resume(core, scales)


@allocating
def restart_from(core: Row, first: int, last: int, slope: float, parameters: Row) -> None:
    """Keep the cells from `first` on, and fit the line to those before `last`.

    `slope` is the best guess at the new slope. Each cell unfolds into evenly spaced records.
    """
    history = core.history
    places, widths = past.cells(history, parameters)
    times, values = np.empty(len(places) + 1, np.int64), np.empty(len(places))
    for row in range(len(places)):
        times[row], values[row] = history.time[places[row]], history.value[places[row]]
    times[-1] = core.clock
    old_slope, shift, sigma = core.line.slope, values[first], local_sigma(core)

    past.clear(history)
    reset(core.line)
    core.origin += shift
    for row in range(first, len(places)):
        spacing = (times[row + 1] - times[row]) / widths[row]
        middle = spacing * (widths[row] - 1) / 2
        for record in range(widths[row]):
            time = times[row] + int(spacing * record)
            value = values[row] - shift + old_slope * middle + slope * (spacing * record - middle)
            past.push(history, time, value, slope, parameters)
            if row < last:
                add(core.line, float(time), value, 1.0, parameters.memory)
    carry_over(core.noise)
    if sigma > 3 * working_sigma(core.noise):
        relearn(core.noise, sigma)
    if 2 * core.noise.repeats >= history.pushed:
        core.noise.repeat_rate = 1.0  # Constant is what the series now is, not stuck.


@allocating
def flatten(core: Row, first: int, last: int, bound: float, parameters: Row) -> None:
    """Pull the cells from `first` to before `last` to within `bound` of the baseline."""
    history = core.history
    for place in past.cells(history, parameters)[0][first:last]:
        expected = predict(core.line, history.time[place])
        history.value[place] = min(max(history.value[place], expected - bound), expected + bound)


@part
def resume(core: Row, scales: np.ndarray) -> None:
    clear_all(scales)
    core.mode = WATCHING
    core.far_run = core.suspects = 0
    core.statistic = core.noise.previous = 0.0


@allocating
def _median_slope(times: np.ndarray, values: np.ndarray) -> float:
    slopes, count = np.empty(len(times) ** 2), 0
    for later in range(len(times)):
        for earlier in range(later):
            if times[later] > times[earlier]:
                slopes[count] = (values[later] - values[earlier]) / (times[later] - times[earlier])
                count += 1
    return median(slopes[:count]) if count else 0.0
