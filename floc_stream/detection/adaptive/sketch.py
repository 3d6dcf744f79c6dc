"""An alarm's sketch: its series' recent readings, or means of them, from the history's cells."""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, kernel
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.forecast.predict import within_range
from floc_stream.detection.adaptive.numeric import float64, median, median_of_three


@allocating
def draw(series: Row, reading: float, time: int, parameters: Row, alarm: Row) -> None:
    """Fill in the alarm's sketch. `reading` and `time` are the latest record's, or NaN."""
    core, history = series.core, series.core.history
    indexes, widths = past.cells(history, parameters)
    last = len(indexes) - 1
    for point in range(len(indexes)):
        index, width = indexes[point], widths[point]
        earlier, later = indexes[max(point - 1, 0)], indexes[min(point + 1, last)]
        to_middle = (history.time[later] - history.time[index]) * (width - 1) // (2 * width)
        value = core.origin + history.value[index] + core.line.slope * to_middle
        alarm.sketch_times[point] = time - (core.clock - history.time[index] - to_middle)
        alarm.sketch_values[point] = within_range(core, value + history.removed[index])
        # What was removed is the cycle, unless a lone outlier went with it.
        removed = history.removed
        cycle = median_of_three(removed[earlier], removed[index], removed[later])
        alarm.sketch_cycle[point] = cycle - series.calendar.offset
    alarm.points = len(indexes)
    # The history passes over a stuck value, and over one at a cycle's sharp edge.
    if last >= 0 and history.time[indexes[last]] < core.clock and not math.isnan(reading):
        alarm.sketch_times[last + 1], alarm.sketch_values[last + 1] = time, reading
        alarm.sketch_cycle[last + 1] = alarm.sketch_cycle[last]
        alarm.points += 1


@allocating
def usual_interval(core: Row) -> float:
    """The median of the seconds between the latest records, which a gap does not move."""
    history = core.history
    gaps = np.empty(max(min(history.pushed, past.SINGLES) - 1, 0))
    for age in range(len(gaps)):
        newer, older = past.single(history, age), past.single(history, age + 1)
        gaps[age] = (history.time[newer] - history.time[older]) / 1e6
    return median(gaps) or float64(core.interval)


@kernel
def draw_now(
    parameters: np.ndarray, series: np.ndarray, slot: int, time: int, alarm: np.ndarray
) -> None:
    """Sketch the series in `slot` on request, outside the per-record loop."""
    draw(series[slot], math.nan, time, parameters[0], alarm[0])
    alarm[0].is_rate = series[slot].counter.is_recognised or parameters[0].counter
    alarm[0].interval = usual_interval(series[slot].core)
