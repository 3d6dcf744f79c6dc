"""Whether the rows of several files can be parts of the same series."""

import numpy as np

from floc_stream.engine.observations import Observations

# If files are parts of one series, its value changes about as much between rows of different files
# as between rows of one file. A mean change _FAR_STEP times as large suggests two series.
_FAR_STEP, _ENOUGH_STEPS = 3.0, 10


def disagree(rows: Observations, files: np.ndarray) -> bool:
    """True if the files seem to hold different series under one name.

    `files` gives the number of each row's file. No name may occur twice in `rows.keys`.
    """
    is_finite = np.isfinite(rows.values)
    columns = [each[is_finite] for each in (rows.series, rows.times, rows.values, files)]
    return bool(is_finite.any()) and (
        _conflict(*columns) or _alternate_at_different_levels(*columns)
    )


def _conflict(series: np.ndarray, times: np.ndarray, values: np.ndarray, files: np.ndarray) -> bool:
    """True if two files give one series different values at one time.

    A file's first and last rows do not count, since an export may cut their intervals short. Nor
    does a time that one file repeats, as where the clocks go back.
    """
    order = np.lexsort((times, files, series))
    continues = _same_as_next(series[order], files[order])
    inner = order[np.append(False, continues) & np.append(continues, False)]
    inner = inner[np.lexsort((files[inner], times[inner], series[inner]))]
    is_same_moment = _same_as_next(series[inner], times[inner])
    moments = np.cumsum(~is_same_moment)
    repeated = moments[is_same_moment & _same_as_next(files[inner])]
    differs = is_same_moment & ~_same_as_next(values[inner])
    return bool((differs & ~np.isin(moments, repeated)).any())


def _alternate_at_different_levels(
    series: np.ndarray, times: np.ndarray, values: np.ndarray, files: np.ndarray
) -> bool:
    """True if the files' rows alternate in time, but lie at different levels.

    Meters with their own clocks look like this. They share no timestamp, so `_conflict` misses
    them.
    """
    order = np.lexsort((times, files, series))
    within = _same_as_next(series[order], files[order])
    mean_within = _mean_steps(series[order], values[order], within)
    order = np.lexsort((times, series))
    across = _same_as_next(series[order]) & ~_same_as_next(files[order])
    return bool((_mean_steps(series[order], values[order], across) > _FAR_STEP * mean_within).any())


def _mean_steps(series: np.ndarray, values: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """For each series, the mean absolute difference of the adjacent rows that `is_counted` selects.

    It is NaN for a series with fewer than _ENOUGH_STEPS such pairs, or than a quarter of its rows.
    """
    step_series, size = series[1:][is_counted], int(series.max()) + 1
    steps = np.bincount(step_series, minlength=size)
    sums = np.bincount(step_series, np.abs(np.diff(values))[is_counted], size)
    rows = np.bincount(series, minlength=size)
    is_enough = (steps >= _ENOUGH_STEPS) & (4 * steps >= rows)
    return np.where(is_enough, sums / np.maximum(steps, 1), np.nan)


def _same_as_next(*columns: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([each[1:] == each[:-1] for each in columns])
