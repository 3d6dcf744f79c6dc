"""Which shape explains the history: a step, a ramp, or an excursion that has ended?

Each is fitted at every possible onset by generalised least squares, together with the line before
it. The noise is AR(1). A shape's evidence is its likelihood ratio, averaged over onsets, under a
prior on size that favours no scale.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.line import predict
from floc_stream.detection.adaptive.forecast.noise import marginal_sigma
from floc_stream.detection.adaptive.history import cells
from floc_stream.kinds import JUMP, KINK

_RECORDS_BEFORE = 4  # The fewest that can stand for the line before a change.
_STARTS_IN_CELL = 4

# The rows of `_Problem.filter`, each with one number for each cell.
_OWN, _LAGGED = range(2)
# The columns of `_Problem.sums`: a whitened shape's parts along the level, the slope and the rest
# of the data, and its square.
_ON_LEVEL, _ON_SLOPE, _ON_REST, _SQUARE = range(4)


class Search(NamedTuple):
    """Which changes to consider, and in what noise."""

    direction: int
    least_age: int
    """Records since the onset."""
    least_ended: int
    """Records since an excursion's end."""
    correlation: float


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
    """The best step, ramp and ended excursion, and how probable each is."""

    jump: Fit
    kink: Fit
    jump_probability: float
    """Against a kink, given that the change has not ended."""
    ended_probability: float
    ended_first: int
    ended_last: int
    """The likeliest excursion covers the cells from `ended_first` to before this one."""
    ended_ago: int
    misfit: float
    """How much more the records scatter about the best shape than the noise would; at least 1."""


class _Problem(NamedTuple):
    """The history's cells, oldest first. Values are in `unit`s, and times are relative to now."""

    widths: np.ndarray
    ages: np.ndarray
    clock: np.ndarray
    middles: np.ndarray
    filter: np.ndarray
    level: np.ndarray  # A whitened, orthonormal basis of the line before the change,
    slope: np.ndarray
    rest: np.ndarray  # and what that line leaves of the data.
    basis: tuple[float, float, float]
    line: tuple[float, float]
    unit: float
    shapes: np.ndarray  # The whitened step and ramp from each cell on,
    sums: np.ndarray  # and their sums.


@allocating
def compare(core: Row, search: Search, parameters: Row) -> Comparison:
    """Fit all three shapes at every onset that `search` allows, and weigh their evidence."""
    problem, direction = _set_up(core, search, parameters), search.direction
    count, ages, widths = len(problem.widths), problem.ages, problem.widths
    squares, best = np.zeros((2, count)), np.full(2, count - 1)
    excursion_squares, ended_first, ended_last = np.zeros((count, count)), count - 1, count - 1
    for first in range(count - 1, -1, -1):
        if ages[0] - ages[first] < _RECORDS_BEFORE:
            continue
        _add_shapes(problem, first)
        if ages[first] < min(search.least_age, ages[0] // 2):
            continue
        for kind in range(2):
            squares[kind, first] = _square(problem, kind, first, first, 1.0, 0.0, direction)
            if squares[kind, first] > squares[kind, best[kind]]:
                best[kind] = first
        for last in range(first + 1, count):
            if ages[last] < search.least_ended:
                break
            excursion_squares[first, last] = _square(
                problem, JUMP, first, last, 1.0, -1.0, direction
            )
            if excursion_squares[first, last] > excursion_squares[ended_first, ended_last]:
                ended_first, ended_last = first, last

    kind = JUMP if squares[JUMP, best[JUMP]] >= squares[KINK, best[KINK]] else KINK
    top = squares[kind, best[kind]]
    if excursion_squares[ended_first, ended_last] > top:
        top = excursion_squares[ended_first, ended_last]
        misfit = _misfit(problem, JUMP, ended_first, ended_last, -1.0)
    else:
        misfit = _misfit(problem, kind, best[kind], best[kind], 0.0)

    jump = kink = ended = 0.0
    for first in range(count):
        starts = min(widths[first], _STARTS_IN_CELL)
        for start in range(starts if squares[JUMP, first] else 0):
            # A step may come inside a cell. Else a wide cell would favour the ramp.
            late, following = start / starts, min(first + 1, count - 1)
            inside = _square(problem, JUMP, first, following, 1 - late, late, direction)
            jump += tuned.STEP_PRIOR * widths[first] / starts * _evidence(inside, top, misfit)
        kink += widths[first] * _evidence(squares[KINK, first], top, misfit)
        for last in range(first + 1, count):
            if not excursion_squares[first, last]:
                continue
            # Half of all departures are taken to have ended, at any point since their onset.
            prior = tuned.STEP_PRIOR * widths[first] * widths[last] / ages[first]
            ended += prior * _evidence(excursion_squares[first, last], top, misfit)
    if core.noise.repeat_rate > tuned.SPARSE_RATE:
        jump *= tuned.COUNT_STEP_PRIOR
    lasting = jump + kink
    return Comparison(
        _fit(core, problem, JUMP, best[JUMP], misfit, direction),
        _fit(core, problem, KINK, best[KINK], misfit, direction),
        jump / lasting if lasting > 0 else 0.5,
        ended / (ended + lasting) if ended > 0 else 0.0,
        ended_first,
        ended_last,
        ages[ended_last],
        misfit,
    )


@allocating
def _set_up(core: Row, search: Search, parameters: Row) -> _Problem:
    """Whiten the history's residuals, and project the line out of them."""
    history = core.history
    indexes, widths = cells(history, parameters)
    count = len(indexes)
    clock, ages = np.empty(count, np.int64), np.empty(count, np.int64)
    middles, level, slope, rest = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    unit = marginal_sigma(core.noise)
    age = 0
    for row in range(count - 1, -1, -1):
        age += widths[row]
        ages[row], clock[row] = age, history.time[indexes[row]] - core.clock
        span = clock[min(row + 1, count - 1)] - clock[row]
        slope[row] = middles[row] = clock[row] + span * (widths[row] - 1) / (2 * widths[row])
        rest[row] = history.value[indexes[row]] - predict(core.line, history.time[indexes[row]])
        level[row], unit = 1.0, max(unit, 1e-6 * abs(rest[row]))  # Squares must keep some digits.
    for row in range(count):
        rest[row] /= unit

    whitening = np.empty((2, count))
    _design_filter(widths, search.correlation, whitening)
    for vector in (level, slope, rest):
        _whiten(whitening, vector, 0)
    level_norm = _normalise(level)
    shared = _take_out(slope, level)
    basis = (level_norm, shared, _normalise(slope))
    line = (_take_out(rest, level), _take_out(rest, slope))
    shapes, sums = np.zeros((2, count, count)), np.zeros((2, count, 4))
    return _Problem(
        widths, ages, clock, middles, whitening, level, slope, rest, basis, line, unit, shapes, sums
    )


@part
def _design_filter(widths: np.ndarray, phi: float, whitening: np.ndarray) -> None:
    """Make the cells' errors independent, with unit variance.

    The cell means of AR(1) noise are close to a Markov chain, so one lag is enough.
    """
    last_sd = last_reach = 0.0
    for row in range(len(widths)):
        width = float(widths[row])
        reach = (1 - phi**width) / (1 - phi) / width
        sd = math.sqrt((1 + phi - 2 * phi * reach) / ((1 - phi) * width))
        link = phi * reach * last_reach / (sd * last_sd) if row else 0.0
        fresh = math.sqrt(1 - link * link)
        whitening[_OWN, row] = 1 / (sd * fresh)
        whitening[_LAGGED, row] = link / (last_sd * fresh) if row else 0.0
        last_sd, last_reach = sd, reach


@part
def _whiten(whitening: np.ndarray, vector: np.ndarray, first: int) -> None:
    """Apply the whitening filter in place. The vector is zero before `first`."""
    before = 0.0
    for row in range(first, len(vector)):
        innovation = whitening[_OWN, row] * vector[row] - whitening[_LAGGED, row] * before
        before, vector[row] = vector[row], innovation


@inlined
def _dot(one: np.ndarray, other: np.ndarray, first: int) -> float:
    total = 0.0
    for row in range(first, len(one)):
        total += one[row] * other[row]
    return total


@part
def _normalise(vector: np.ndarray) -> float:
    """Scale to length 1, and return the factor. A zero vector stays zero."""
    square = _dot(vector, vector, 0)
    factor = 1 / math.sqrt(square) if square > 0 else 0.0
    for row in range(len(vector)):
        vector[row] *= factor
    return factor


@part
def _take_out(vector: np.ndarray, direction: np.ndarray) -> float:
    """Subtract the vector's projection on a unit `direction`, and return its coefficient."""
    along = _dot(vector, direction, 0)
    for row in range(len(vector)):
        vector[row] -= along * direction[row]
    return along


@part
def _corner(problem: _Problem, first: int) -> float:
    """The time at which a ramp leaves the line, which is that of the record before its onset."""
    before = max(first - 1, 0)
    spacing = (problem.clock[first] - problem.clock[before]) / problem.widths[before]
    return problem.clock[first] - spacing


@part
def _add_shapes(problem: _Problem, first: int) -> None:
    """Fill in the whitened step and ramp that begin at cell `first`, and their sums."""
    corner = _corner(problem, first)
    for kind in range(2):
        shape, sums = problem.shapes[kind, first], problem.sums[kind, first]
        for row in range(first, len(shape)):
            shape[row] = 1.0 if kind == JUMP else problem.middles[row] - corner
        _whiten(problem.filter, shape, first)
        sums[_ON_LEVEL] = _dot(shape, problem.level, first)
        sums[_ON_SLOPE] = _dot(shape, problem.slope, first)
        sums[_ON_REST] = _dot(shape, problem.rest, first)
        sums[_SQUARE] = _dot(shape, shape, first)


@inlined
def _regress(
    problem: _Problem, kind: int, first: int, last: int, early: float, late: float
) -> tuple[float, float, float, float]:
    """Fit `early` times the shape from `first` plus `late` times the one from `last`.

    Returns its size, and its parts along the level, the slope and the rest.
    """
    one, other = problem.sums[kind, first], problem.sums[kind, last]
    on_level = early * one[_ON_LEVEL] + late * other[_ON_LEVEL]
    on_slope = early * one[_ON_SLOPE] + late * other[_ON_SLOPE]
    on_rest = early * one[_ON_REST] + late * other[_ON_REST]
    square = early * early * one[_SQUARE] + late * late * other[_SQUARE]
    if late:
        overlap = _dot(problem.shapes[kind, first], problem.shapes[kind, last], last)
        square += 2 * early * late * overlap
    free = square - on_level * on_level - on_slope * on_slope  # What the line cannot imitate.
    return on_rest / free if free > 1e-9 * square else 0.0, on_level, on_slope, on_rest


@inlined
def _square(
    problem: _Problem, kind: int, first: int, last: int, early: float, late: float, direction: int
) -> float:
    """Twice the log likelihood ratio; 0 for a change in the other direction."""
    size, _, _, on_rest = _regress(problem, kind, first, last, early, late)
    return size * on_rest if size * direction > 0 else 0.0


@part
def _misfit(problem: _Problem, kind: int, first: int, last: int, late: float) -> float:
    """The scatter about a fitted shape, over what the noise would give; at least 1.

    Every likelihood is tempered by this, for when the noise has grown or no shape fits.
    """
    size, on_level, on_slope, _ = _regress(problem, kind, first, last, 1.0, late)
    count, whole, since = len(problem.widths), 0.0, 0.0
    for row in range(count):
        shape = problem.shapes[kind, first, row] + late * problem.shapes[kind, last, row]
        shape -= on_level * problem.level[row] + on_slope * problem.slope[row]
        square = (problem.rest[row] - size * shape) ** 2
        whole, since = whole + square, since + square * (row >= first)
    return max(_over_chance(since, count - first - 1), _over_chance(whole, count) / 2, 1.0)


@part
def _over_chance(chi_square: float, degrees: int) -> float:
    """A chi-square, over its mean plus one standard deviation."""
    freedom = max(degrees, 1)
    return chi_square / (freedom + math.sqrt(2 * freedom))


@inlined
def _evidence(square: float, top: float, misfit: float) -> float:
    """A shape's tempered likelihood ratio, relative to the best one's, times the prior on size."""
    exponent = (square - top) / (2 * misfit)
    if square <= 0 or exponent < -30:
        return 0.0
    return math.exp(min(exponent, 300.0)) / math.sqrt(1 + square / misfit)


@part
def _fit(core: Row, problem: _Problem, kind: int, first: int, misfit: float, direction: int) -> Fit:
    """The step or ramp that begins at cell `first`, in the series' units."""
    size, on_level, on_slope, on_rest = _regress(problem, kind, first, first, 1.0, 0.0)
    size *= size * direction > 0
    level_norm, shared, slope_norm = problem.basis
    slope = (problem.line[1] - size * on_slope) * slope_norm
    at = _corner(problem, first) if kind == KINK else float(problem.clock[first])
    level = (problem.line[0] - size * on_level - slope * shared) * level_norm + slope * at
    return Fit(
        first,
        problem.ages[first],
        core.clock + problem.clock[first],
        math.sqrt(size * on_rest / misfit),
        size * problem.unit,
        predict(core.line, core.clock + at) + level * problem.unit,
        core.line.slope + slope * problem.unit,
    )
