"""The adaptive method's state and parameters.

Inside the method, time is `clock`: microseconds since the series began, which never runs back.
Values are relative to `origin`, so that a large level costs no precision.
"""

import numpy as np

from floc_stream.detection.adaptive.forecast.band import BAND
from floc_stream.detection.adaptive.forecast.cadence import CADENCE
from floc_stream.detection.adaptive.forecast.counter import COUNTER
from floc_stream.detection.adaptive.forecast.cycles.calendar import CALENDAR
from floc_stream.detection.adaptive.forecast.cycles.growth import GROWTH
from floc_stream.detection.adaptive.forecast.line import LINE
from floc_stream.detection.adaptive.forecast.noise import NOISE
from floc_stream.detection.adaptive.history import HISTORY
from floc_stream.detection.adaptive.judge import MEMORIES

# The modes: gathering records for a new line, watching for a change, and deciding on an alarm.
STARTING, WATCHING, ALARMED = 0, 1, 2

CORE = np.dtype(
    [
        ("line", LINE),
        ("origin", "<f8"),
        ("clock", "<i8"),
        # The previous record's time, whether it is in doubt or not.
        ("doubted_time", "<i8"),
        ("lowest", "<f8"),  # The range of all readings.
        ("highest", "<f8"),
        ("noise", NOISE),
        ("wander", "<f4"),  # How far the series has lately been from its line.
        ("restless", "<f4"),  # From 0 for plain noise, to 1 where it wanders, bursts or switches.
        ("interval", "<f4"),  # The mean seconds between records.
        ("seen", "<u4"),  # Records since the start or the last published onset, up to the warm-up.
        ("statistic", "<f4"),
        ("threshold", "<f4"),
        ("suspects", "<u2"),  # A bit for each recent record that may be an outlier.
        ("segment_records", "<u2"),  # How many records the day's previous segment had.
        ("faded_at", "u1"),  # The day on the clock at which the precedents last faded.
        ("far_run", "i1"),  # Records in a row that lie far above (+) or below (-) the line.
        ("mode", "u1"),
        ("has_range", "?"),
        ("has_changed", "?"),
        ("in_doubt", "?"),  # The newest record's time is not yet borne out.
        ("history", HISTORY),
    ]
)

PENDING = np.dtype(
    [
        ("time", "<i8"),  # The time of the record that raised the alarm.
        ("lowest", "<f8"),  # The range of the readings since.
        ("highest", "<f8"),
        ("waited", "<u4"),  # Records since the alarm that were used.
        ("skipped", "<u2"),  # Records that were not, such as a counter's duplicates.
        ("waited_before", "<u4"),  # The part of `waited` before a narrower scale took over.
        ("statistic", "<f4"),  # The largest statistic since the alarm.
        ("ordinary", "<f4"),  # The ordinary departure on the scale that raised the alarm.
        # These two are 0 unless a lasting departure raised it.
        ("bin_size", "<u4"),
        ("excess", "<f4"),  # The part of `ordinary` that is no noise.
        ("scale", "u1"),
        ("direction", "i1"),
        ("weak_looks", "u1"),  # Fits in a row in which the change did not show.
    ]
)
"""The alarm that waits for its type, while the mode is ALARMED."""

CHANGES = np.dtype(
    [
        # The last change, until it is undone.
        ("open_time", "<i8"),
        ("open_index", "<i8"),  # NO_INDEX if it was not published.
        ("open_size", "<f4"),  # 0 if there is none.
        ("open_kind", "u1"),
        ("line_error", "<f4"),  # How far off the new line may still be.
        # The last change that was suppressed.
        ("onset_time", "<i8"),
        ("onset_index", "<i8"),
        ("level", "<f8"),  # The level before it, without the cycle.
        ("slope", "<f4"),
        ("size", "<f4"),
        ("score", "u1"),
        ("type_percent", "u1"),
        ("kind", "u1"),
        ("reason", "u1"),
        ("is_away", "?"),  # The narrowest scale has departed by more than noise would.
    ]
)

LATEST = np.dtype(
    [
        ("reading", "<f8"),
        ("cyclic", "<f4"),  # The cycle's part of it, less the calendar's offset. NaN if not known.
        ("reference", "<f4"),  # From the line to where the series lay before the waiting alarm.
        ("excused", "<f4"),  # These four are as in its STEP_CONTEXT.
        ("doubt", "<f4"),
        ("group", "<f8"),
        ("apart", "<f4"),
        ("has_group", "?"),  # Else the last two mean nothing.
        ("most_wander", "<f4"),  # If it is explained: its wander before any drift began.
        ("resumed_index", "<i8"),  # These two are as in in_context.py.
        ("resumed_doubt", "<f4"),
        ("is_explained", "?"),  # Its basis is its peers or its loads.
        ("is_relearning", "?"),  # It has lost such a basis, and has yet to learn its own day.
        ("is_known", "?"),
        ("followed", "<u4"),  # The row of its first followed change, or 0.
    ]
)
"""What is not stored: the last reading, for display, and where its followed changes are kept."""

SERIES = np.dtype(
    [
        ("core", CORE),
        ("band", BAND),
        ("counter", COUNTER),
        ("calendar", CALENDAR),
        ("growth", GROWTH),
        ("alarm", PENDING),
        ("changes", CHANGES),
        ("cadence", CADENCE),
        ("latest", LATEST),
    ]
)
"""The sections of a state whose size no setting changes. Its scales and segments follow them."""

SCALE = np.dtype(
    [
        # The paper's three bins, of clipped errors in sigmas. Jumps and kinks share them.
        ("filled", "<u4"),
        ("old_sum", "<f4"),
        ("middle_sum", "<f4"),
        ("new_sum", "<f4"),
        ("old_weighted", "<f4"),
        ("middle_weighted", "<f4"),
        ("new_weighted", "<f4"),
        # The same bins' residuals in the series' units, unclipped.
        ("old_mean", "<f4"),
        ("middle_mean", "<f4"),
        ("new_total", "<f4"),
        ("reference", "<f4"),  # The fading mean of the bins before them.
        # The signed statistic of the departure from `reference` that all three bins share.
        ("lasting", "<f4"),
        # What is ordinary here, as ordinary.py last measured it.
        ("noise", "<f4"),
        ("ordinary", "<u2", (2,)),  # As bfloat16, for falls and for rises.
        ("weight", "<f4"),  # The weight of the paper's squared statistics.
        ("restless", "u1"),  # In 255ths.
        ("borrowed", "<u2", (2,)),  # As bfloat16: the next narrower scale's excess, with a delay.
        ("memories", *MEMORIES),
        ("bins", "<u2"),  # Bins completed so far.
        ("since_block", "u1"),  # Bins completed since the judge last learnt.
    ]
)

SCALE_RULE = np.dtype(
    [
        ("size", "i8"),  # Records in a bin,
        ("share", "f8"),  # and one over that.
        ("block", "i8"),  # Bins that the judge learns from at once.
        ("jumps", "f8"),  # These two weigh the squared statistics; 0 where a type is ignored.
        ("kinks", "f8"),
        ("is_named", "?"),  # Whether the settings name this size.
    ],
    align=True,
)

PARAMETERS = np.dtype(
    [
        ("warmup", "i8"),
        ("blind", "i8"),  # The first records of the warm-up, in which nothing is published.
        ("threshold", "f8"),
        ("min_ratio", "f8"),  # The ratio to the ordinary that scores `min_score`.
        ("clip", "f8"),
        ("unclip", "f8"),  # Restores a clipped Gaussian's variance to 1.
        ("unclip_squared", "f8"),
        ("memory", "f8"),  # Records that the line remembers.
        ("stretch", "i8"),  # How many cells merge into one in the history's stretched tier.
        ("confidence", "f8"),
        ("max_wait", "i8"),
        ("min_jump", "f8"),
        ("min_kink", "f8"),  # Units a microsecond.
        ("min_change", "f8"),  # A share of the level.
        ("direction", "i8"),  # 1 or -1; 0 for both.
        ("segment_rate", "f8"),  # Segments of the day or the named season in a microsecond.
        ("day_segments", "i8"),
        ("week_segments", "i8"),
        ("is_season_named", "?"),
        ("is_warmup_given", "?"),
        ("habits", "?"),
        ("jumps", "?"),
        ("kinks", "?"),
        ("kinds", "i8"),  # A bit for each kind of event that is wanted.
        ("has_checks", "?"),  # Whether any check of checks/runner.py is on.
        ("counter", "?"),
        ("is_gauge", "?"),  # The settings say that it is no counter.
        ("wraps_at", "f8"),  # 0 unless the series is an angle.
        ("limit", "f8"),
        ("warn_before", "f8"),  # Seconds; 0 unless the kind limit is wanted.
    ],
    align=True,
)
