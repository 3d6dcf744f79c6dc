"""How records climb the ladder. Three bins of one rung make a bin of the next."""

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.ladder import habits
from floc_stream.detection.adaptive.ladder import rung as rungs
from floc_stream.detection.adaptive.ladder.bars import Scrutiny, bar_of, least_spread, spread_of
from floc_stream.detection.adaptive.ladder.state import FIRST_MEAN, RUNGS, WIDTHS
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, from_half, middle_of, wide

NO_RUNG = -1

_PRECEDENT_HALF_LIFE = 60 * 86400.0  # Seconds. A longer memory hides more jumps in real series.
_RECENT_HALF_LIFE = 300  # Records.
_MOST_SKEW = 24.0  # Spreads of the first mean. It lets on/off data through, and stops a wild value.
_SKEW_WEIGHTS = (1 / 27, 1 / 9, 1 / 3)
_COUNT_WRAP = 729 * 2**22


@inlined
def climb(ladder: Row, time: float, value: float, scrutiny: Scrutiny, parameters: Row) -> int:
    """Add a record. Returns the lowest rung whose new bin puts it over its bar, or NO_RUNG."""
    lowest = ladder.rungs[0]
    if ladder.count == 0:
        ladder.origin, lowest.time, ladder.skew, ladder.lift = value, time, 0.0, 0.0
    own = clamp(value - ladder.origin, LARGEST_SINGLE)
    waiting = ladder.count % 3
    ladder.count = ladder.count + 1 if ladder.count < _COUNT_WRAP else 1
    if waiting < 2:
        ladder.values[waiting], ladder.times[waiting] = own, time - lowest.time
        return NO_RUNG
    return _complete_bins(ladder, time, own, scrutiny, parameters)


@inlined
def _complete_bins(
    ladder: Row, now: float, newest: float, scrutiny: Scrutiny, parameters: Row
) -> int:
    lowest, over = ladder.rungs[0], NO_RUNG
    slope, time = rungs.slope_of(lowest), lowest.time + ladder.times[1]
    oldest = ladder.values[0] + slope * (ladder.times[1] - ladder.times[0])
    value = _median(ladder, 0, oldest, wide(ladder.values[1]), newest - slope * (now - time))
    bins = np.uint32(ladder.count) // np.uint32(3)
    for height in range(RUNGS):
        rung = ladder.rungs[height]
        least = least_spread(ladder, height, value, scrutiny)
        rungs.push(rung, time, clamp(value, LARGEST_SINGLE), least, height >= FIRST_MEAN)
        if rung.lost:
            rungs.mend(rung)
        departure = rungs.departure(rung) if rungs.is_ready(rung) else 0.0
        habits.follow_episode(rung, departure)
        is_near = abs(departure) > 1.5 * max(rung.spread, least)  # Spares most bins the bar's cost.
        is_over = is_near and abs(departure) > bar_of(ladder, height, scrutiny, parameters)
        rung.paused = min(rung.paused + 1, 100) if is_over else 0
        if is_over and over == NO_RUNG:
            over = height
        if bins % np.uint32(3) or height == RUNGS - 1:
            break
        bins //= np.uint32(3)
        time, value = _next_bin(ladder, height, scrutiny)
    scatter = scrutiny.sigma + scrutiny.resolution + lowest.spread / 100
    if height >= FIRST_MEAN and 2e-7 * abs(newest) > scatter:
        restart(ladder, False)  # This far from the origin, 32-bit floats cannot hold the noise.
        return NO_RUNG
    return over


@inlined
def _median(ladder: Row, height: int, one: float, two: float, three: float) -> float:
    """Keeps what the median leaves out, from which the means above are made up."""
    median = middle_of(one, two, three)
    ladder.skew += ((one - median) + (two - median) + (three - median)) * _SKEW_WEIGHTS[height]
    return median


@inlined
def _next_bin(ladder: Row, height: int, scrutiny: Scrutiny) -> tuple[float, float]:
    """The time and value of the bin that a rung's three make."""
    rung = ladder.rungs[height]
    middle = rung.time - rung.gaps[1]
    if height + 1 < FIRST_MEAN:
        slope = rungs.slope_of(ladder.rungs[height + 1])
        oldest = rung.values[0] + slope * rung.gaps[0]
        newest = rung.values[2] - slope * rung.gaps[1]
        median = _median(ladder, height + 1, oldest, wide(rung.values[1]), newest)
        if height + 2 == FIRST_MEAN:
            most = max(_MOST_SKEW * spread_of(ladder, FIRST_MEAN, scrutiny), scrutiny.resolution)
            if abs(ladder.skew) > most:
                _note_burst(ladder)
            ladder.lift, ladder.skew = ladder.lift + clamp(ladder.skew, most) / 3, 0.0
        return middle, median
    time = middle + (rung.gaps[1] - rung.gaps[0]) / 3
    mean = (wide(rung.values[0]) + rung.values[1] + rung.values[2]) / 3
    if height + 1 == FIRST_MEAN:
        mean, ladder.lift = mean + ladder.lift, 0.0
        _let_time_pass(ladder, time)
    return time, mean


@part
def _note_burst(ladder: Row) -> None:
    """The means get a clipped burst, but its whole weight is the precedent.

    Else each widening of the clip would show the same bursts larger, as if they were news.
    """
    total = abs(wide(ladder.skew)) * WIDTHS[FIRST_MEAN - 1]
    for height in range(FIRST_MEAN, RUNGS):
        habits.remember(ladder.rungs[height], total / (3 * WIDTHS[height]))


@part
def _let_time_pass(ladder: Row, time: float) -> None:
    """Runs once a bin of means, so a slow series' precedents last for hundreds of records."""
    ladder.recent *= 0.5 ** (WIDTHS[FIRST_MEAN] / _RECENT_HALF_LIFE)
    eighths = int(8 * time / _PRECEDENT_HALF_LIFE) & 0xFF
    if eighths != ladder.faded_at:
        ladder.faded_at = eighths
        for height in range(RUNGS):
            habits.fade(ladder.rungs[height], 0.5 ** (1 / 8))


@part
def displacement(ladder: Row, height: int) -> float:
    """How far the newest records lie from this rung's line."""
    rung, lowest = ladder.rungs[height], ladder.rungs[0]
    ahead = rung.behind + lowest.time - rung.time
    return lowest.values[2] - rung.level - rungs.slope_of(rung) * ahead


@part
def restart(ladder: Row, keeps_episodes: bool) -> None:
    """Begin new lines, as after a change. The episodes under way may count as precedents."""
    for height in range(RUNGS):
        rung = ladder.rungs[height]
        if keeps_episodes:
            habits.remember(rung, abs(from_half(rung.peak)))
        rungs.restart(rung)
    ladder.last_count, ladder.count = min(ladder.count, 0xFFFF), 0


@part
def note_round_trip(ladder: Row, size: float) -> None:
    """The series has left its level and come back. It is a precedent on each rung that saw it."""
    dwell = min(ladder.count, ladder.last_count)
    for height in range(RUNGS):
        if height == 0 or 2 * WIDTHS[height] <= dwell:
            habits.remember(ladder.rungs[height], abs(size))


@part
def note_leg(ladder: Row, size: float) -> None:
    """A ramp has turned round, as a tank's level does. Its whole height is the precedent."""
    for height in range(RUNGS):
        habits.remember(ladder.rungs[height], size)


@part
def forget_habits(ladder: Row, kept: float) -> None:
    """What is watched has become something else, such as the series without its day."""
    restart(ladder, False)
    ladder.recent = 0.0
    for height in range(RUNGS):
        rung = ladder.rungs[height]
        habits.fade(rung, kept)
        rung.age = min(rung.age, 5) if kept else 0


@part
def follow_noise(ladder: Row, plain_rungs: int, factor: float) -> None:
    """The noise has shrunk by this factor, and so has all that the lowest rungs learnt from it."""
    for height in range(plain_rungs):
        ladder.rungs[height].spread *= factor
        habits.fade(ladder.rungs[height], factor)
    if plain_rungs == RUNGS:
        restart(ladder, False)
