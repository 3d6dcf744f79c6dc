"""Is what a rung has seen a step or a ramp? Each is fitted to its last seven bins."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.ladder import rung as rungs
from floc_stream.detection.adaptive.numeric import agreed, clamp, from_half
from floc_stream.kinds import JUMP, KINK

BINS = rungs.OLDER + 3

_MOST_FROM_BELOW = 3.0  # The log odds that the rung below may add, as it holds the same records.


class Shape(NamedTuple):
    kind: int
    probability: float
    onset: float
    """In bins before the end of the newest."""
    size: float
    """A step's height, or a ramp's rise in one bin."""
    before: float
    """The level before it, relative to the rung's line."""
    clarity: float
    """Its size over its standard error, judged by how well it fits."""
    lasting: float
    """As much as all of the last four bins depart from the line."""


@allocating
def bins_of(rung: Row) -> np.ndarray:
    """The last bins' residuals from the rung's line, oldest first."""
    bins = np.empty(BINS)
    bins[-3], bins[-2], bins[-1] = rungs.residuals(rung, rungs.slope_of(rung))
    for place in range(rungs.OLDER - 1, -1, -1):
        bins[place] = bins[place + 1] + from_half(rung.older[place])
    return bins


@allocating
def rise_of(rung: Row) -> tuple[float, float]:
    """How steeply the last bins rise, in units a bin beyond the line, and the variance of that."""
    bins, total, square, shared = bins_of(rung), 0.0, 0.0, 0.0
    for place in range(BINS):
        total, square = total + bins[place], square + bins[place] * bins[place]
        shared += (place - (BINS - 1) / 2) * bins[place]
    places = BINS * (BINS * BINS - 1) / 12
    scatter = max(square - total * total / BINS - shared * shared / places, 0.0) / (BINS - 2)
    return shared / places, scatter / places


@allocating
def shape_of(rung: Row, spread: float, rise: float, doubt: float, jump_prior: float) -> Shape:
    """`rise` is the latest slope by the rung below, in units a bin, and `doubt` its variance."""
    bins = bins_of(rung)
    lasting = agreed(agreed(bins[-4], bins[-3]), agreed(bins[-2], bins[-1]))

    onsets = 2 * BINS - 5  # In half bins, from 2.5 bins back to the whole window.
    misses, best = np.empty((2, onsets)), np.empty(2, np.int64)
    for kind in range(2):
        best[kind] = 0
        for half in range(onsets):
            misses[kind, half] = _fit(bins, kind, _onset(kind, half))[0]
            if misses[kind, half] < misses[kind, best[kind]]:
                best[kind] = half
    least = min(misses[JUMP, best[JUMP]], misses[KINK, best[KINK]])
    variance = max(spread * spread, least / (BINS - 3))
    jump = kink = 0.0
    for half in range(onsets):
        jump += jump_prior * math.exp((least - misses[JUMP, half]) / (2 * variance))
        kink += math.exp((least - misses[KINK, half]) / (2 * variance))

    steep = _fit(bins, KINK, _onset(KINK, best[KINK]))[1]
    kink *= math.exp(clamp((rise - steep / 2) * steep / (doubt + 1e-300), _MOST_FROM_BELOW))
    kind = JUMP if jump >= kink else KINK
    onset = _onset(kind, best[kind])
    miss, size, before, square = _fit(bins, kind, onset)
    clarity = abs(size) * math.sqrt(square * (BINS - 3) / (miss + 1e-300))
    return Shape(kind, max(jump, kink) / (jump + kink), onset, size, before, clarity, lasting)


@part
def _onset(kind: int, half: int) -> float:
    """A ramp takes a while to show, so its candidates lie further back."""
    return 2.5 + half / 2 + (0.5 if kind == KINK else 0.0)


@part
def _fit(bins: np.ndarray, kind: int, onset: float) -> tuple[float, float, float, float]:
    """The squared misses, the size, the level before, and the shape's own sum of squares."""
    # The line stands for the level before as one more bin would, with the value 0.
    count, total, square = BINS + 1.0, 0.0, 0.0
    shape_total = shape_square = shared = 0.0
    for place in range(BINS):
        since = onset - (BINS - 1 - place)  # At the bin's end.
        shape = min(max(since, 0.0), 1.0) if kind == JUMP else max(since - 0.5, 0.0)
        total, square = total + bins[place], square + bins[place] * bins[place]
        shape_total, shape_square = shape_total + shape, shape_square + shape * shape
        shared += shape * bins[place]
    shape_square -= shape_total * shape_total / count
    size = (shared - shape_total * total / count) / shape_square
    miss = max(square - total * total / count - size * size * shape_square, 0.0)
    return miss, size, (total - size * shape_total) / count, shape_square
