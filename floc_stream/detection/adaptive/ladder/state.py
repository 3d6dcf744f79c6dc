"""The ladder's rungs and its state.

The narrow rungs hold medians, which no burst can move. The wide ones hold means, which show a
change in 0/1, sparse or on/off data that no median would.
"""

import numpy as np

from floc_stream.detection.adaptive.ladder.rung import RUNG

WIDTHS = (3, 9, 27, 81, 243, 729)
RUNGS = len(WIDTHS)
FIRST_MEAN = 3  # The lowest rung that holds means.

LADDER = np.dtype(
    [
        ("rungs", RUNG, (RUNGS,)),
        ("origin", "<f8"),
        ("values", "<f4", (2,)),  # The records that wait for a third,
        ("times", "<f4", (2,)),  # in seconds after the lowest rung's newest bin.
        ("skew", "<f4"),  # How far the mean of the widest median's records lies above it, so far.
        ("lift", "<f4"),  # The same for the first bin of means, with outliers clipped.
        ("count", "<u4"),  # Records since the lines were last restarted,
        ("last_count", "<u2"),  # and between that and the restart before.
        ("restless_from", "u1"),  # As it was at the bins' alarm, before their change could move it.
        ("faded_at", "u1"),  # In eighths of the precedents' half-life, on the series' clock.
        ("recent", "<f4"),  # The last published change, fading.
    ]
)
