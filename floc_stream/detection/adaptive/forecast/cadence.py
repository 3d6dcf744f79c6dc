"""Noticing that a series with evenly spaced records has begun to report far more often.

That happens where a coarse history meets live data. The day and the week still hold, but what one
record ordinarily does has to be learnt again.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned

CADENCE = np.dtype(
    [
        ("spacing", "<f4"),  # The usual microseconds between records.
        ("regularity", "u1"),  # Rises with each record that keeps to that, and falls with others.
        ("quick_run", "u1"),  # Records in a row that came far sooner.
        ("has_quickened", "?"),
    ]
)

_JITTER = 0.25  # The share of the spacing by which a regular record may be off.
_REGULAR, _MOST_REGULAR, _IRREGULAR_COST = 16, 32, 4


@inlined
def follow(cadence: Row, spacing: int) -> bool:
    """Note the time since the previous record. True once a quicker cadence is confirmed."""
    if abs(spacing - cadence.spacing) < _JITTER * cadence.spacing:
        cadence.regularity, cadence.quick_run = min(cadence.regularity + 1, _MOST_REGULAR), 0
        return False
    return spacing > 0 and _follow_irregular(cadence, spacing)


@part
def early_widening(cadence: Row, elapsed: int) -> float:
    """The least ordinary error of a record that came early, in the band's noise. Else 0.

    The earlier records may have been means, and one of k in their place has sqrt(k) times their
    noise. That lasts only until the cadence is confirmed, so a spike's margin of 2 may be spent.
    """
    if cadence.quick_run == 0:
        return 0.0
    return min(math.sqrt(cadence.spacing / (elapsed + 1)) / 2, tuned.MOST_EARLY_WIDENING)


@part
def _follow_irregular(cadence: Row, spacing: int) -> bool:
    if cadence.regularity < _REGULAR or spacing * tuned.QUICKER > cadence.spacing:
        cadence.regularity, cadence.quick_run = max(cadence.regularity - _IRREGULAR_COST, 0), 0
        if not cadence.regularity:
            cadence.spacing = spacing
        return False
    cadence.quick_run += 1
    if cadence.quick_run < tuned.QUICK_RECORDS:
        return False
    cadence.spacing, cadence.has_quickened = spacing, True
    cadence.regularity = cadence.quick_run = 0
    return True
