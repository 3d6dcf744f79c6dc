"""Which shape explains the history: a step, a ramp, or an excursion that has ended?

Each is fitted at every candidate onset by generalised least squares, together with the line before
it. A shape's evidence is its likelihood ratio, averaged over onsets, under a prior on size that
favours no scale.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.history import cells
from floc_stream.detection.adaptive.line import predict
from floc_stream.detection.adaptive.noise import marginal_sigma
from floc_stream.kinds import JUMP, KINK

_RECORDS_BEFORE = 4  # The fewest that can stand for the line before a change.
# The time to see a step goes as its size to the -2, and a ramp's to the -2/3. This factor makes the
# two equally likely among changes that take equally long to see.
_STEP_PRIOR = 3.6
_STARTS_IN_CELL = 4
_OLDER_ROWS = 2  # The level and the slope of what is older than the cells.

Sums = tuple[float, float, float, float]
"""A whitened regressor's parts along the level, the slope and the rest, and its square."""


class Fit(NamedTuple):
    """The best step or ramp. Slopes are units a microsecond, and levels are at its onset."""

    first: int
    """The onset's cell."""
    age: int
    """Records from the onset to the end, both included."""
    onset_clock: int
    strength: float
    """Its size over its standard error."""
    size: float
    before_level: float
    before_slope: float


class Comparison(NamedTuple):
    jump: Fit
    kink: Fit
    jump_probability: float
    """Against a kink, given that the change has not ended."""
    ended_probability: float
    ended_first: int
    ended_last: int
    """The likeliest excursion covers the cells from `ended_first` to before this one."""
    ended_strength: float
    ended_length: int
    ended_ago: int
    misfit: float
    """How much more the records since the onset scatter than the noise would; at least 1."""
    cells: int


class _Problem(NamedTuple):
    """Whitened rows: one a cell, then the older ones."""

    now: int
    clock: np.ndarray
    widths: np.ndarray
    ages: np.ndarray
    middles: np.ndarray  # Each cell's mean time, relative to now.
    own: np.ndarray  # Whitening: a row is own * its cell - lagged * the cell before.
    lagged: np.ndarray
    level: np.ndarray  # An orthonormal basis of the line before the change,
    slope: np.ndarray
    rest: np.ndarray  # and what that line leaves of the data.
    basis: tuple[float, float, float]
    line: tuple[float, float]
    unit: float


@allocating
def compare(core: Row, end: int, parameters: Row) -> Comparison:
    """Weigh the shapes on the first `end` cells."""
    problem = _set_up(core, end, parameters)
    count = len(problem.widths)
    sums = np.zeros((2, count, 4))  # Sums for each type and onset.
    for first in range(count):
        if problem.ages[0] - problem.ages[first] >= _RECORDS_BEFORE:
            _project(problem, first, JUMP, sums[JUMP, first])
            _project(problem, first, KINK, sums[KINK, first])
    squares = np.zeros((2, count))
    best = np.full(2, count - 1)
    for kind in range(2):
        for first in range(count):
            squares[kind, first] = _square(_row(sums[kind], first))
        for first in range(count):
            if squares[kind, first] > squares[kind, best[kind]]:
                best[kind] = first
    pulses, pulse_first, pulse_last = _pulses(problem, sums[JUMP])

    top = max(squares[JUMP, best[JUMP]], squares[KINK, best[KINK]])
    kind = JUMP if top == squares[JUMP, best[JUMP]] else KINK
    if pulses[pulse_first, pulse_last] > top:
        top = pulses[pulse_first, pulse_last]
        misfit = _misfit(problem, sums[JUMP], JUMP, pulse_first, pulse_last)
    else:
        misfit = _misfit(problem, sums[kind], kind, best[kind], count)

    jump = kink = ended = 0.0
    for first in range(count):
        width = problem.widths[first]
        for start in range(min(width, _STARTS_IN_CELL)):
            inside = _square_inside(problem, sums[JUMP], first, start / min(width, _STARTS_IN_CELL))
            jump += _STEP_PRIOR * max(width / _STARTS_IN_CELL, 1) * _evidence(inside, top, misfit)
        kink += width * _evidence(squares[KINK, first], top, misfit)
        for last in range(first + 1, count):
            # Half of all departures are taken to have ended, at any point since their onset.
            prior = _STEP_PRIOR * width * problem.widths[last] / problem.ages[first]
            ended += prior * _evidence(pulses[first, last], top, misfit)
    lasting = jump + kink
    is_step_best = squares[JUMP, best[JUMP]] >= squares[KINK, best[KINK]]
    jump_probability = jump / lasting if lasting > 0 else 1.0 * is_step_best
    return Comparison(
        _fit(core, problem, _row(sums[JUMP], best[JUMP]), best[JUMP], JUMP, misfit),
        _fit(core, problem, _row(sums[KINK], best[KINK]), best[KINK], KINK, misfit),
        jump_probability,
        ended / (ended + lasting) if ended > 0 else 0.0,
        pulse_first,
        pulse_last,
        math.sqrt(pulses[pulse_first, pulse_last] / misfit),
        problem.ages[pulse_first] - problem.ages[pulse_last],
        problem.ages[pulse_last],
        misfit,
        count,
    )


@allocating
def _set_up(core: Row, end: int, parameters: Row) -> _Problem:
    history, line, older = core.history, core.line, core.history.older
    places, all_widths = cells(history, parameters)
    count = min(end, len(places))
    clock, ages = np.empty(count, np.int64), np.empty(count, np.int64)
    middles, own, lagged = np.empty(count), np.empty(count), np.zeros(count)
    rows = count + _OLDER_ROWS
    level, slope, rest = np.zeros(rows), np.zeros(rows), np.zeros(rows)

    residuals, unit, age = np.empty(count), marginal_sigma(core.noise), 0
    for row in range(count - 1, -1, -1):
        age += all_widths[row]
        ages[row], clock[row] = age, history.time[places[row]]
        following = history.time[places[min(row + 1, len(places) - 1)]]
        share = (all_widths[row] - 1) / (2 * all_widths[row])
        middles[row] = clock[row] - core.clock + (following - clock[row]) * share
        residuals[row] = history.value[places[row]] - predict(line, clock[row])
        unit = max(unit, 1e-6 * abs(residuals[row]))  # Squares must keep some digits.

    correlation = float(core.noise.correlation)
    _whitening(all_widths, correlation, own, lagged)
    for row in range(count):
        before = max(row - 1, 0)
        level[row] = own[row] - lagged[row]
        slope[row] = own[row] * middles[row] - lagged[row] * middles[before]
        rest[row] = (own[row] * residuals[row] - lagged[row] * residuals[before]) / unit
    independent = (1 - correlation) / (1 + correlation)
    level[count] = math.sqrt(older.weight * independent)
    slope[count] = level[count] * (older.mean_time - core.clock)
    rest[count] = level[count] * (older.level - predict(line, older.mean_time)) / unit
    slope[count + 1] = math.sqrt(older.spread * independent)
    rest[count + 1] = slope[count + 1] * (older.slope - line.slope) / unit

    level_norm = _normalise(level)
    shared = _take_out(slope, level)
    basis = (level_norm, shared, _normalise(slope))
    fitted = (_take_out(rest, level), _take_out(rest, slope))
    widths = all_widths[:count]
    return _Problem(
        core.clock,
        clock,
        widths,
        ages,
        middles,
        own,
        lagged,
        level,
        slope,
        rest,
        basis,
        fitted,
        unit,
    )


@part
def _whitening(widths: np.ndarray, phi: float, own: np.ndarray, lagged: np.ndarray) -> None:
    """Cell means of AR(1) noise are close to a Markov chain; for single records they are one."""
    last_sd = last_reach = 0.0
    for row in range(len(own)):
        width = float(widths[row])
        reach = (1 - phi**width) / (1 - phi) / width
        sd = math.sqrt((1 + phi - 2 * phi * reach) / ((1 - phi) * width))
        link = phi * reach * last_reach / (sd * last_sd) if row else 0.0
        fresh = math.sqrt(1 - link * link)
        own[row] = 1 / (sd * fresh)
        lagged[row] = link / (last_sd * fresh) if row else 0.0
        last_sd, last_reach = sd, reach


@part
def _normalise(vector: np.ndarray) -> float:
    """Scale to length 1, and return the factor. A zero vector stays zero."""
    square = 0.0
    for piece in vector:
        square += piece * piece
    factor = 1 / math.sqrt(square) if square > 0 else 0.0
    for row in range(len(vector)):
        vector[row] *= factor
    return factor


@part
def _take_out(vector: np.ndarray, direction: np.ndarray) -> float:
    along = 0.0
    for row in range(len(vector)):
        along += vector[row] * direction[row]
    for row in range(len(vector)):
        vector[row] -= along * direction[row]
    return along


@part
def _corner(problem: _Problem, first: int) -> float:
    """A ramp leaves the line at the record before its onset. Relative to now."""
    before = max(first - 1, 0)
    spacing = (problem.clock[first] - problem.clock[before]) / problem.widths[before]
    return problem.clock[first] - problem.now - spacing


@part
def _regressor(problem: _Problem, kind: int, first: int, row: int, corner: float) -> float:
    """The whitened step or ramp in one row."""
    if row < first:
        return 0.0
    if kind == JUMP:
        return problem.own[row] - (problem.lagged[row] if row > first else 0.0)
    before = problem.middles[row - 1] - corner if row > first else 0.0
    return problem.own[row] * (problem.middles[row] - corner) - problem.lagged[row] * before


@part
def _project(problem: _Problem, first: int, kind: int, sums: np.ndarray) -> None:
    corner = _corner(problem, first)
    for row in range(first, len(problem.widths)):
        piece = _regressor(problem, kind, first, row, corner)
        sums[0] += piece * problem.level[row]
        sums[1] += piece * problem.slope[row]
        sums[2] += piece * problem.rest[row]
        sums[3] += piece * piece


@part
def _row(sums: np.ndarray, first: int) -> Sums:
    return sums[first, 0], sums[first, 1], sums[first, 2], sums[first, 3]


@part
def _free_square(sums: Sums) -> float:
    """The square of what the line cannot imitate of a regressor; 0 if that is nothing."""
    free = sums[3] - sums[0] * sums[0] - sums[1] * sums[1]
    return free if free > 1e-9 * sums[3] else 0.0


@part
def _size(sums: Sums) -> float:
    free = _free_square(sums)
    return sums[2] / free if free > 0 else 0.0


@part
def _square(sums: Sums) -> float:
    """Twice the log likelihood ratio."""
    return _size(sums) * sums[2]


@part
def _mix_steps(
    problem: _Problem, steps: np.ndarray, first: int, last: int, early: float, late: float
) -> Sums:
    """The sums of `early` times the step at `first` plus `late` times the one at `last`."""
    one, other = steps[first], steps[last]
    overlap = other[3] - problem.own[last] * problem.lagged[last]
    return (
        early * one[0] + late * other[0],
        early * one[1] + late * other[1],
        early * one[2] + late * other[2],
        early * early * one[3] + late * late * other[3] + 2 * early * late * overlap,
    )


@part
def _square_inside(problem: _Problem, steps: np.ndarray, first: int, share: float) -> float:
    """For a step that comes after `share` of a cell. Else a wide cell would favour the ramp."""
    if share == 0 or steps[first, 3] == 0 or first + 1 == len(steps):
        return _square(_row(steps, first))
    return _square(_mix_steps(problem, steps, first, first + 1, 1 - share, share))


@allocating
def _pulses(problem: _Problem, steps: np.ndarray) -> tuple[np.ndarray, int, int]:
    count = len(problem.widths)
    squares = np.zeros((count, count))
    best_first = best_last = count - 1
    for first in range(count):
        if steps[first, 3] > 0:
            for last in range(first + 1, count):
                squares[first, last] = _square(_mix_steps(problem, steps, first, last, 1.0, -1.0))
                if squares[first, last] > squares[best_first, best_last]:
                    best_first, best_last = first, last
    return squares, best_first, best_last


@part
def _misfit(problem: _Problem, all_sums: np.ndarray, kind: int, first: int, last: int) -> float:
    """When the noise grows, or no shape fits, every likelihood has to be tempered by this."""
    count, sums = len(problem.widths), _row(all_sums, first)
    if last < count:
        sums = _mix_steps(problem, all_sums, first, last, 1.0, -1.0)
    size, corner, scatter = _size(sums), _corner(problem, first), 0.0
    for row in range(first, count):
        shape = _regressor(problem, kind, first, row, corner)
        shape -= _regressor(problem, JUMP, last, row, corner)
        shape -= sums[0] * problem.level[row] + sums[1] * problem.slope[row]
        scatter += (problem.rest[row] - size * shape) ** 2
    freedom = max(count - first - 1, 1)
    return max(scatter / (freedom + math.sqrt(2 * freedom)), 1.0)


@part
def _evidence(square: float, top: float, misfit: float) -> float:
    exponent = (square - top) / (2 * misfit)
    if square <= 0 or exponent < -30:
        return 0.0
    return math.exp(min(exponent, 300.0)) / math.sqrt(1 + square / misfit)


@part
def _fit(core: Row, problem: _Problem, sums: Sums, first: int, kind: int, misfit: float) -> Fit:
    size, (level_norm, shared, slope_norm) = _size(sums), problem.basis
    slope = (problem.line[1] - size * sums[1]) * slope_norm
    level_now = (problem.line[0] - size * sums[0] - slope * shared) * level_norm
    at = core.clock + _corner(problem, first) if kind == KINK else float(problem.clock[first])
    level = predict(core.line, at) + (level_now + slope * (at - core.clock)) * problem.unit
    return Fit(
        first,
        problem.ages[first],
        problem.clock[first],
        math.sqrt(_square(sums) / misfit),
        size * problem.unit,
        level,
        core.line.slope + slope * problem.unit,
    )
