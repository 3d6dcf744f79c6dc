"""Puts what is said of an angle back into the series' own range.

The detector watches an angle unwrapped (`forecast.reading.unwrapped`), so it may have gone past a
whole turn. The own range starts at 0, or at minus half a turn once a reading has been negative.
Each function changes its rows in place, and `starts` has the start of each row's range.
"""

import numpy as np

from floc_stream.kinds import NOISE

SECTION = "angle"
ANGLE = np.dtype([("is_signed", "?")])


def starts_of(states: np.ndarray, turn: float) -> np.ndarray:
    return np.where(states[SECTION]["is_signed"], -turn / 2, 0.0)


def starts_at(states: np.ndarray, steps: np.ndarray, turn: float) -> np.ndarray:
    """The start as of each step, so that batching does not matter. The states learn it too."""
    is_signed, slots = states[SECTION]["is_signed"], steps["slot"]
    was_signed = is_signed[slots]
    if len(negative := np.flatnonzero((steps["value"] < 0) & ~was_signed)):
        first = np.full(len(states), len(steps))
        np.minimum.at(first, slots[negative], negative)
        was_signed |= np.arange(len(steps)) >= first[slots]
        is_signed[slots[negative]] = True
    return np.where(was_signed, -turn / 2, 0.0)


def wrap_alarms(alarms: np.ndarray, starts: np.ndarray, turn: float) -> None:
    """A size stays as it is. No share can be taken of an angle, though one of its noise can."""
    for name in ("before_level", "after_level"):
        alarms[name] -= _turns_in(alarms[name], starts, turn)
    alarms["relative_size"][alarms["type"] != NOISE] = np.nan
    wrap_sketches(alarms, starts, turn)


def wrap_sketches(alarms: np.ndarray, starts: np.ndarray, turn: float) -> None:
    for alarm, start in zip(alarms, starts, strict=True):
        values = alarm["sketch_values"][: alarm["points"]]
        values -= _turns_in(values, start, turn)


def wrap_expectations(rows: np.ndarray, starts: np.ndarray, turn: float) -> None:
    """The band stays around the forecast, so it may reach past an end of the range."""
    rows["value"] -= _turns_in(rows["value"], starts, turn)
    turns = _turns_in(rows["expected"], starts, turn)
    for name in ("expected", "low", "high"):
        rows[name] -= turns


def wrap_changes(changes: np.ndarray, starts: np.ndarray, turn: float) -> None:
    """For copies of FOLLOWED rows. A chart's points are relative to the change's level."""
    for name in ("latest_value", "latest_expected"):
        changes[name] -= _turns_in(changes[name], starts, turn)
    chart, levels, starts = changes["chart"], changes["level"][:, None], starts[:, None]
    turns = _turns_in(levels + chart["mean"], starts, turn)
    chart["expected"] += levels - _turns_in(levels + chart["expected"], starts, turn)
    for name in ("mean", "least", "most"):
        chart[name] = np.clip(levels + chart[name] - turns, starts, starts + turn)
    changes["level"] = 0.0


def _turns_in(angles: np.ndarray, starts: np.ndarray, turn: float) -> np.ndarray:
    """How far each angle lies from its place in the range, which is some whole turns."""
    return np.floor((angles - starts) / turn) * turn
