"""What a series remembers for the signs. It is stored only if one of them is asked for."""

import numpy as np

from floc_stream.detection.lulls import KEPT_LULLS, LULL

CONDITION = np.dtype(
    [
        ("time", "<i8"),  # Of the alarm that began it.
        ("index", "<i8"),
        ("size", "<f8"),  # 0 once it has ended.
    ]
)

EXCURSION = np.dtype(
    [
        ("told", CONDITION),
        ("level", "<f8"),  # The line that the series left, without its cycle.
        ("slope", "<f8"),
        ("change_index", "<i8"),  # Of the jump or kink that it became, or NO_INDEX.
        ("back", "u1"),  # Records in a row near that line.
    ]
)

# The first axis is for single records and for pairs, and the second for below and above.
SPIKES = np.dtype(
    [
        ("excursions", EXCURSION, (2,)),  # The newest, and one that has lasted.
        ("precedents", "<f4", (2, 2, 3)),  # The largest past episodes.
        ("peaks", "<f4", (2, 2)),  # Of the episodes under way,
        ("quiet", "u1", (2, 2)),  # and the records since they were near them.
        ("extremes", "<f8", (2, 5)),  # The four farthest readings of past blocks, and this block's.
        ("far_shares", "<f4", (2,)),
        ("scale", "<f8"),  # The residuals' mean size,
        ("recent_scale", "<f8"),  # and that of the last few, by their swings across the baseline.
        ("returning", "i1"),  # The way back from a lasting spike, until the baseline has followed.
    ]
)

SPREAD = np.dtype(
    [
        ("told", CONDITION),
        ("total", "<f8"),  # Of this block's steps from one residual to the next.
        ("blocks", "<f4", (4,)),  # The logarithms of the latest blocks' mean steps, newest first,
        ("level", "<f4"),  # their usual value,
        ("scatter", "<f4"),  # and their usual distance from it.
        ("precedents", "<f4", (3,)),
        ("peak", "<f4"),
        ("age", "<u2"),  # In blocks.
        ("held", "u1"),  # How many of `blocks` follow the last change or gap.
        ("settling", "u1"),  # Blocks in which a new spread still belongs to the last change.
        ("repeats", "u1"),  # In this block.
    ]
)

REPEATS = np.dtype(
    [
        ("told", CONDITION),
        ("lulls", LULL, (KEPT_LULLS,)),
        ("value", "<f8"),
        ("start", "<i8"),  # When the run of this value began,
        ("run", "<u4"),  # and its records.
        ("runs", "<u4"),  # How many runs have ended.
        ("records", "<f4"),  # Fading sums of past runs' lengths, and of their squares.
        ("squares", "<f4"),
    ]
)

SIGNS = np.dtype(
    [
        ("spikes", SPIKES),
        ("spread", SPREAD),
        ("repeats", REPEATS),
        ("residual", "<f8"),  # The previous record's,
        ("time", "<i8"),  # and its time.
        ("first_clock", "<i8"),
        ("block_clock", "<i8"),  # When the last block ended.
        ("count", "<i8"),  # Residuals.
        ("is_rate", "?"),
    ]
)

BLOCK = 27  # Records.
