"""Finding the field at whose changes a running unit's levels move."""

from collections.abc import Callable

import numpy as np

from floc_stream.formats.inference.context.units import Field, quantile, some

Runs = Callable[[np.ndarray], np.ndarray]
"""Given some units: by unit and window, whether it runs."""

_LARGE = 0.1  # A move is large if no more than this share of the ordinary ones are as large.
_LEAST_STAY = 40  # The records for which a mode that is a number keeps a value, on average.
# The least evidence, as minus the logarithm of a chance. A number may be a coarse sensor, which
# moves with the others, so it must also have changed several times.
_EVIDENCE_OF_WORDS, _EVIDENCE_OF_NUMBERS = 4.0, 12.0


def find_mode(fields: list[Field], runs: Runs) -> Field | None:
    sensors = [(field, runs(field.units)) for field in some([f for f in fields if f.is_sensor])]
    settings = [field for field in fields if field.is_setting and len(field.values) > 1]
    best, most = None, 0.0
    for field in some([f for f in settings if f.has_words or _is_numbered(f)]):
        needed = _EVIDENCE_OF_WORDS if field.has_words else _EVIDENCE_OF_NUMBERS
        evidence = [_evidence(field, *each) for each in sensors]
        # Among many sensors, one moves by chance more easily.
        total = sum(each for each in evidence if each >= needed + np.log(len(sensors)))
        if total > most:
            best, most = field, total
    return best


def _is_numbered(field: Field) -> bool:
    """Whether its numbers look chosen, and not like a coarse sensor that leaves its usual value."""
    is_away = np.abs(field.cells - quantile(field.levels, 0.5)[:, None, None]) > 0
    changes = (np.abs(np.diff(field.cells)) > 0).sum()
    is_whole = not (field.values % 1).any()
    return bool(
        (is_whole or len(field.units) > 1) and changes * _LEAST_STAY <= 2 * is_away[:, :, 1:].sum()
    )


def _evidence(field: Field, sensor: Field, runs: np.ndarray) -> float:
    """How unlikely it is by chance that the sensor moves so far where the field changes."""
    modes = field.of_units(sensor.units)
    rows, windows = np.nonzero(runs & ~np.isnan(sensor.levels + modes))
    is_pair = np.diff(rows) == 0
    moves, switches, gaps = (
        np.abs(np.diff(each))[is_pair]
        for each in (sensor.levels[rows, windows], modes[rows, windows], field.times[windows])
    )
    if not switches.any():
        return 0.0
    rows = rows[1:][is_pair]
    moves = np.nan_to_num(moves / (np.bincount(rows, moves) / np.bincount(rows))[rows])
    # A level moves further in a longer time, so moves across a pause are compared with each other.
    is_long, chances = gaps > 3 * np.median(gaps), []
    for alike in (is_long, ~is_long):
        ordinary = np.sort(moves[alike & (switches == 0)])
        chances += list(
            1 - ordinary.searchsorted(moves[alike & (switches > 0)]) / (len(ordinary) + 1)
        )
    # By chance, each term would average 1.
    return float(np.sum(-np.log(chances) - 1)) if np.median(chances) <= _LARGE else 0.0
