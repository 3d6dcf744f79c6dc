"""An alarm's sketch: a few dozen points of its series' recent past, from the history's cells."""

import numpy as np

from floc_stream.compiled import Row, allocating, kernel, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.numeric import float64, median

_CELLS_DRAWN = 37  # About 340 records.


@allocating
def draw(core: Row, time: int, parameters: Row, alarm: Row) -> None:
    """Fill in the alarm's sketch, without the cycle. `time` is that of the latest record."""
    history = core.history
    indexes, widths = past.cells(history, parameters)
    oldest = max(len(indexes) - _CELLS_DRAWN, 0)
    indexes, widths = indexes[oldest:], widths[oldest:]
    alarm.points = len(indexes)
    for point in range(len(indexes)):
        start, width = history.time[indexes[point]], widths[point]
        end = history.time[indexes[point + 1]] if point + 1 < len(indexes) else start
        to_middle = (end - start) * (width - 1) // (2 * width)
        value = history.value[indexes[point]] + core.line.slope * to_middle
        alarm.sketch_times[point] = time - (core.clock - start - to_middle)
        alarm.sketch_values[point] = core.origin + value


@allocating
def usual_interval(core: Row) -> float:
    """The median of the seconds between the latest records, which a gap does not move."""
    history = core.history
    gaps = np.empty(max(min(history.pushed, past.SINGLES) - 1, 0))
    for age in range(len(gaps)):
        newer, older = past.single(history, age), past.single(history, age + 1)
        gaps[age] = (history.time[newer] - history.time[older]) / 1e6
    return median(gaps) or float64(core.interval)


@part
def add_cycle(alarm: Row, cyclic: float) -> None:
    """Add the cycle's value at the alarm to every point, as it is added to the alarm's levels."""
    for point in range(alarm.points):
        alarm.sketch_values[point] += cyclic


@kernel
def draw_now(
    parameters: np.ndarray, series: np.ndarray, slot: int, time: int, alarm: np.ndarray
) -> None:
    """Sketch the series in `slot` on request, outside the per-record loop."""
    draw(series[slot].core, time, parameters[0], alarm[0])
    add_cycle(alarm[0], series[slot].calendar.value * series[slot].calendar.day.in_use)
    alarm[0].is_rate = series[slot].counter.is_recognised or parameters[0].counter
    alarm[0].interval = usual_interval(series[slot].core)
