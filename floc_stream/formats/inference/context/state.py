"""Finding the field that tells whether a unit runs."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floc_stream.engine.context.settings import RUNNING_WORDS, Condition
from floc_stream.engine.context.words import LEAST_WORD, value_of, word_of
from floc_stream.formats.inference.context.units import MOST_VALUES, Field, persists, quantile, some

_LEAST_WINDOWS = 5  # Of a unit in one state, to know its readings there.
_LEAST_SHARE = 0.02  # A value that is rarer, such as "starting", is neither running nor stopped.
_MOST_TRIED = 50  # Sensors that are tried as the state.
_LOW, _QUIET = 0.35, 0.15  # A stopped sensor's level or spread, as a share of the running one.
_LEAST_STOPPING = 0.3  # The share of a unit's sensors that stop with it.
_SPEED = re.compile(r"rpm|speed|drehzahl|vitesse|velocidad|freq|hz", re.IGNORECASE)
_OPERATORS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class State(NamedTuple):
    field: Field
    condition: Condition

    def runs(self, units: np.ndarray) -> np.ndarray:
        """By unit and window. A unit that lacks the field always runs."""
        levels = self.field.of_units(units)
        return holds(self.condition, levels) | np.isnan(levels).all(axis=1, keepdims=True)


def holds(condition: Condition, levels: np.ndarray) -> np.ndarray:
    if condition.operator:
        return _OPERATORS[condition.operator](levels, condition.value) & ~np.isnan(levels)
    words = [v for v in np.unique(levels[levels >= LEAST_WORD]) if _is_running_word(v)]
    return ((levels != 0) & (levels < LEAST_WORD)) | np.isin(levels, words)


def _is_running_word(value: float) -> bool:
    return word_of(value).lower() in RUNNING_WORDS or value in map(value_of, RUNNING_WORDS)


def find_state(fields: list[Field], may_be_sensor: bool) -> State | None:
    """A field of few values if one fits, and else a sensor that has a level for stopped."""
    sensors = [field for field in fields if field.is_sensor]
    for found in (_by_values(fields, sensors), _by_level(sensors if may_be_sensor else [])):
        if best := max(found, key=lambda each: each[0], default=None):
            return best[1]
    return None


def _by_values(fields: list[Field], sensors: list[Field]) -> Iterator[tuple[float, State]]:
    for field in some([f for f in fields if f.is_setting and 1 < len(f.values) <= MOST_VALUES]):
        counts = {value: (field.levels == value).sum() for value in field.values.tolist()}
        usual = [v for v, count in counts.items() if count >= _LEAST_SHARE * sum(counts.values())]
        beside = [(sensor, field.of_units(sensor.units)) for sensor in some(sensors)]
        busiest = max(usual, key=lambda value: _activity(beside, value))
        shares = {
            value: _stopping([(s, own == busiest, own == value) for s, own in beside])
            for value in usual
            if value != busiest
        }
        if stopped := [value for value, share in shares.items() if share >= _LEAST_STOPPING]:
            running = sorted((v for v in usual if v not in stopped), key=lambda v: -counts[v])
            # An alarm that stops the unit explains fewer of its stops than the state does.
            score = sum(shares[value] * counts[value] for value in stopped)
            yield score, State(field, _condition(field, running, stopped))


def _activity(beside: list[tuple[Field, np.ndarray]], value: float) -> float:
    """How high the sensors read while a field has this value, each against its own mean."""
    total = 0.0
    for sensor, own in beside:
        sizes = np.abs(sensor.levels)
        if len(chosen := sizes[(own == value) & ~np.isnan(sizes)]):
            total += chosen.mean() / np.nanmean(sizes)
    return total


def _condition(field: Field, running: list[float], stopped: list[float]) -> Condition:
    """The simplest that tells them apart. `running` has its commonest value first."""
    plain = Condition(field.name)
    if set(field.values[holds(plain, field.values)]) == set(running):
        return plain
    if len(running) > 1:
        if len(stopped) == 1:
            return Condition(field.name, "!=", stopped[0])
        if not field.has_words and min(running) > max(stopped):
            return Condition(field.name, ">=", min(running))
        if not field.has_words and max(running) < min(stopped):
            return Condition(field.name, "<=", max(running))
    return Condition(field.name, "==", running[0])


def _by_level(sensors: list[Field]) -> Iterator[tuple[float, State]]:
    """The sensors that are either near zero or well above it, and stay so for a while."""
    for field in sensors[:_MOST_TRIED]:
        known = field.levels[~np.isnan(field.levels)]
        high = float(np.quantile(known, 0.95))
        low, between = np.abs(known) < 0.05 * high, np.abs(known) < 0.2 * high
        if low.mean() < _LEAST_SHARE or (between & ~low).mean() > 0.1 * min(low.mean(), 0.2):
            continue
        limit = float(f"{0.1 * high:.1g}")
        if not persists(np.sign(field.cells - limit)):
            continue
        beside = [(s, field.of_units(s.units)) for s in some(sensors) if s is not field]
        share = _stopping([(s, own > limit, own <= limit) for s, own in beside])
        if share >= _LEAST_STOPPING:
            # The state's field is no longer watched, so prefer one that is set to one measured.
            score = 2 * bool(_SPEED.search(field.name)) + (known[low] == 0).mean()
            yield score, State(field, Condition(field.name, ">", limit))


def _stopping(sensors: list[tuple[Field, np.ndarray, np.ndarray]]) -> float:
    """The share of the sensors that, in most units, fall or go quiet from one mask to the other."""
    votes = []
    for sensor, *masks in sensors:
        sizes = np.abs(sensor.levels)
        (low, running, high), (least, stopped, most) = (
            [quantile(np.where(mask, sizes, np.nan), q, _LEAST_WINDOWS) for q in (0.15, 0.5, 0.85)]
            for mask in masks
        )
        is_less = (stopped < _LOW * running) | (most - least < _QUIET * (high - low))
        if (is_known := ~np.isnan(running + stopped)).any():
            votes.append((is_less & (most < low))[is_known].mean() > 0.5)
    return float(np.mean(votes)) if votes else 0.0
