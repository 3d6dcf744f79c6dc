"""The adaptive method's state and parameters.

Inside the method, time is `clock`: microseconds since the series began, which never runs back.
Values are relative to `origin`, so that a large level costs no precision.
"""

import numpy as np

from floc_stream.detection.adaptive.counter import COUNTER
from floc_stream.detection.adaptive.cycles.calendar import CALENDAR
from floc_stream.detection.adaptive.cycles.growth import GROWTH
from floc_stream.detection.adaptive.history import HISTORY
from floc_stream.detection.adaptive.ladder.state import LADDER
from floc_stream.detection.adaptive.line import LINE
from floc_stream.detection.adaptive.noise import NOISE

STARTING, WATCHING, ALARMED = 0, 1, 2

CORE = np.dtype(
    [
        ("line", LINE),
        ("history", HISTORY),
        ("origin", "<f8"),
        ("clock", "<i8"),
        ("doubted_time", "<i8"),
        ("alarm_time", "<i8"),
        ("noise", NOISE),
        ("seen", "<u4"),  # Records since the start or the last published onset, up to the warm-up.
        ("waited", "<u4"),  # Records since the alarm,
        ("skipped", "<u2"),  # besides those that said nothing, such as a counter's duplicates.
        ("statistic", "<f4"),
        ("threshold", "<f4"),
        ("mode", "u1"),
        ("has_changed", "?"),
        ("in_doubt", "?"),  # The newest record's time is not yet borne out.
        ("far_run", "i1"),  # Records in a row that lie far above (+) or below (-) the baseline.
        ("suspects", "u1"),  # A bit for each recent record that may be an outlier.
        ("weak_looks", "u1"),  # Looks in a row at which the alarm's change did not show.
        ("patience", "u1"),  # How long this series' excursions have lately lasted.
    ]
)

STORY = np.dtype(
    [
        # The last change, until it is undone.
        ("open_time", "<i8"),
        ("open_index", "<i8"),  # NO_INDEX if it was not published.
        ("open_size", "<f4"),  # 0 if there is none.
        ("open_kind", "u1"),
        # The last change that was not published.
        ("onset_time", "<i8"),
        ("onset_index", "<i8"),
        ("level", "<f8"),  # Before it, without the cycle.
        ("slope", "<f4"),
        ("change", "<f4"),  # Its size.
        ("kind", "u1"),
        ("reason", "u1"),
    ]
)

SERIES = np.dtype(
    [
        ("core", CORE),
        ("counter", COUNTER),
        ("story", STORY),
        ("ladder", LADDER),
        ("calendar", CALENDAR),
        ("growth", GROWTH),
    ]
)
"""The sections of a state whose size no setting changes. Its scales and slots follow them."""

SCALE = np.dtype(
    [
        ("filled", "<u4"),
        ("old_sum", "<f4"),
        ("middle_sum", "<f4"),
        ("new_sum", "<f4"),
        ("old_weighted", "<f4"),
        ("middle_weighted", "<f4"),
        ("new_weighted", "<f4"),
        ("dispersion", "<f4"),  # The variance of past bins' sums, over what it should be.
        ("past_bins", "<u2"),
    ]
)
"""The paper's three bins of one size. Jumps and kinks share them."""

SCALE_RULE = np.dtype([("size", "i8"), ("jumps", "f8"), ("kinks", "f8")])
"""`jumps` and `kinks` weigh the squared statistics; 0 where this size ignores that type."""

PARAMETERS = np.dtype(
    [
        ("warmup", "i8"),
        ("blind", "i8"),  # The part of it in which nothing is published.
        ("threshold", "f8"),
        ("clip", "f8"),
        ("unclip", "f8"),  # Restores a clipped Gaussian's variance to 1.
        ("unclip_squared", "f8"),
        ("memory", "f8"),  # Records that the baseline remembers.
        ("last_tier_parts", "i8"),
        ("confidence", "f8"),
        ("max_wait", "i8"),
        ("min_jump", "f8"),
        ("min_kink", "f8"),  # Units a microsecond.
        ("min_change", "f8"),  # A share of the level.
        ("direction", "i8"),  # 1 or -1; 0 for both.
        ("spreads", "f8"),  # A rung's bar, in its own spreads.
        ("slot_rate", "f8"),  # Slots of the day or the named season in a microsecond.
        ("day_slots", "i8"),
        ("week_slots", "i8"),
        ("is_season_named", "?"),
        ("is_warmup_given", "?"),
        ("habits", "?"),
        ("jumps", "?"),
        ("kinks", "?"),
        ("spikes", "?"),
        ("noises", "?"),
        ("stuck", "?"),
        ("has_signs", "?"),  # Any of those three.
        ("counter", "?"),
    ],
    align=True,
)
