"""Whether the rows of several files can be parts of the same series."""

import numpy as np

from floc_stream.engine.observations import Observations

# Parts of one series step about as far from file to file as from row to row within a file.
_FAR_STEP, _ENOUGH_STEPS = 3.0, 10


def disagree(rows: Observations, files: np.ndarray) -> bool:
    """`files` gives the number of each row's file, and `rows` each name once."""
    is_read = np.isfinite(rows.values)
    columns = [each[is_read] for each in (rows.series, rows.times, rows.values, files)]
    return bool(is_read.any()) and (_conflict(*columns) or _lie_apart(*columns))


def _conflict(series: np.ndarray, times: np.ndarray, values: np.ndarray, files: np.ndarray) -> bool:
    """True if two files give one series different values at one time.

    A file's first and last rows do not count, since an export may cut their intervals short. Nor
    does a time that one file repeats, as where the clocks go back.
    """
    order = np.lexsort((times, files, series))
    goes_on = _same_as_next(series[order], files[order])
    inner = order[np.append(False, goes_on) & np.append(goes_on, False)]
    inner = inner[np.lexsort((files[inner], times[inner], series[inner]))]
    is_same_moment = _same_as_next(series[inner], times[inner])
    moments = np.cumsum(~is_same_moment)
    repeated = moments[is_same_moment & _same_as_next(files[inner])]
    differs = is_same_moment & ~_same_as_next(values[inner])
    return bool((differs & ~np.isin(moments, repeated)).any())


def _lie_apart(
    series: np.ndarray, times: np.ndarray, values: np.ndarray, files: np.ndarray
) -> bool:
    """True if files take turns at different levels, as meters with their own clocks do."""
    order = np.lexsort((times, files, series))
    within = _same_as_next(series[order], files[order])
    own = _mean_steps(series[order], values[order], within)
    order = np.lexsort((times, series))
    across = _same_as_next(series[order]) & ~_same_as_next(files[order])
    return bool((_mean_steps(series[order], values[order], across) > _FAR_STEP * own).any())


def _mean_steps(series: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each series, the mean size of the steps that count. NaN where they are too few."""
    owners, size = series[1:][counts], int(series.max()) + 1
    steps = np.bincount(owners, minlength=size)
    sums = np.bincount(owners, np.abs(np.diff(values))[counts], size)
    rows = np.bincount(series, minlength=size)
    is_enough = (steps >= _ENOUGH_STEPS) & (4 * steps >= rows)
    return np.where(is_enough, sums / np.maximum(steps, 1), np.nan)


def _same_as_next(*columns: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([each[1:] == each[:-1] for each in columns])
