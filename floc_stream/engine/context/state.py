"""What the stage remembers of each series, and the arrays that its compiled code works on.

Times are microseconds since the epoch. All zeros is a series that has seen nothing.
"""

from typing import NamedTuple

import numpy as np

from floc_stream.detection.adaptive.forecast.counter import COUNTER
from floc_stream.engine.context.settings import MOST_GIVEN, RUNNING_WORDS
from floc_stream.engine.context.settling import SETTLING
from floc_stream.engine.context.tracking import TRACK

STATE_FIELD, MODE_FIELD, FIRST_GIVEN = range(3)
FIELDS = FIRST_GIVEN + MOST_GIVEN
NO_FIELD = -1

VIEW = np.dtype([("value", "<f8"), ("time", "<i8"), ("fresh_until", "<i8")])
"""A field's latest value. `fresh_until` is 0 until it has one."""

PENDING = np.dtype(
    [
        ("time", "<i8"),
        ("elapsed", "<i8"),
        ("value", "<f8"),  # For a counter its rate, or NaN if the record gave none.
        ("source", "<i8", (2,)),  # Its record's partition and offset.
        ("clock", "u1"),
        ("is_held", "?"),
    ]
)
"""A reading that waits for its unit's fields of the same moment."""

WINDOW = np.dtype(
    [
        ("number", "<i8"),
        ("first", "<f8"),  # Sums are from the first reading, so that equal ones give it exactly.
        ("total", "<f8"),
        ("explained", "<f8"),  # The sum of the load's part of the readings,
        ("excused", "<f8"),  # and of the part that is a known fault's.
        ("doubt", "<f8"),  # The largest of the loads' model.
        ("mode", "<f8"),  # Its unit's, or NaN.
        ("readings", "<u4"),
        ("reason", "u1"),  # Why one of its readings is not judged, or 0.
        ("lacks_load", "?"),
        ("is_open", "?"),
    ]
)

PEER = np.dtype(
    [
        ("windows", WINDOW, (2,)),  # The open ones, by the parity of their number.
        ("closed_at", "<i8"),  # The end of the last one that was closed.
        ("next_end", "<i8"),  # For a group: that of the window after it.
        ("usual_readings", "<f4"),  # In a window. For a group, its usual number of units.
        # The peers' part of its mean is intercept + gain x (the common value - pivot).
        ("intercept", "<f8"),
        ("gain", "<f8"),
        ("gain_variance", "<f8"),
        ("pivot", "<f8"),
        ("track", TRACK),
        ("anchor", "<f8"),  # The track's level at which it tells its peers the common value.
        ("rested_level", "<f8"),  # While it is far from that: where it has lately stayed,
        ("rested", "<u2"),  # and for how many windows.
        ("age", "<u2"),  # Windows that were compared.
        ("leap", "<f4"),  # The common value's latest sudden move, and the windows since.
        ("since_leap", "u1"),
        ("last_mean", "<f8"),
        ("repeats", "u1"),  # Windows in a row with that mean, in a sensor that is not coarse.
        ("present_mode", "<f8"),  # That of the window which is being closed.
        ("mode", "<f8"),  # As at the last of those, which ended at `compared_at`.
        ("compared_at", "<i8"),
        ("own_mode", "<f8"),  # The latest that it took up without its peers.
        ("spread", "<f8"),  # For a group: a high quantile of its units' spread,
        ("centre", "<f8"),  # the common value's long mean and its mean distance from that,
        ("swing", "<f8"),
        ("unheard", "<u2"),  # and the windows in a row in which none has told the common value.
    ]
)

SEAM = np.dtype(
    [
        ("basis", "u1"),  # The one that its detector has learnt under.
        (
            "unsteady",
            "u1",
        ),  # Steps for which it may still move far, after some that were not judged.
        ("far_run", "u1"),
        ("steps", "u1"),
        ("support", "<f4"),  # The fading share of the steps for which its better basis was there.
        ("reading", "<f8"),  # The last reading, and the context's part of that.
        ("explained", "<f8"),
        ("stride", "<f8"),  # The root mean square of its moves from one step to the next.
        ("mode", "<f8"),
    ]
)

MEMBER = np.dtype(
    [
        ("has_begun", "?"),
        ("is_left_out", "?"),  # Its cohort was full, so it is judged alone.
        ("is_stopped", "?"),
        ("is_new_mode", "?"),  # No reading has been judged since its mode changed.
        ("must_restart", "?"),  # Its units have changed, so its detector starts again.
        ("stopped_readings", "u1"),  # Since it stopped.
        ("judged", "<i8"),  # Steps that its detector has judged.
        ("started_at", "<i8"),  # These two are 0 if there has been none.
        ("mode_changed_at", "<i8"),
        ("resolution", "<f8"),  # The smallest move from one reading to the next; 0 if none yet.
        ("pending", PENDING),
        ("views", VIEW, (FIELDS,)),
        ("counter", COUNTER),
        ("settling", SETTLING),
        ("peer", PEER),
        ("seam", SEAM),
        # If it is a field itself.
        ("latest", VIEW),
        ("mean_gap", "<f8"),
        ("longest_gap", "<f8"),
        ("repeats", "u1"),  # Records that show that it reports by the clock, not only on change.
    ]
)
"""The section "context" of a stored state. A series with loads has the section "load" too."""

LINK = np.dtype(
    [
        # Each unit's series form a ring, and so does each group with the group's own series.
        ("next_in_unit", "i4"),
        ("next_in_group", "i4"),
        ("group", "i4"),  # The slot of its group's series; negative if it has no peers.
        ("cohort", "i4"),
        ("field", "i2"),  # Its index in `PipelineConfig.context_fields`, or NO_FIELD.
        ("plan", "i2"),
        ("is_watched", "?"),
        ("is_in_context", "?"),
        ("uses_loads", "?"),
        ("is_counter", "?"),  # Its name or its settings say so,
        ("is_gauge", "?"),  # or its settings say that it is none.
    ]
)
"""A series' place among the others. It follows from the names, and is not stored."""

PLAN = np.dtype(
    [
        ("fields", "i2", (FIELDS,)),  # As in a LINK.
        ("loads", "i8"),
        # Whether a state holds that is below, equal to or above `threshold`.
        ("holds", "u1", (3,)),
        ("threshold", "f8"),
        ("is_plain", "?"),  # There is no comparison, so `running_words` hold.
        ("running_words", "i8", (len(RUNNING_WORDS),)),
        ("settle", "i8"),  # Negative if it is learnt.
        ("every", "i8"),
        ("lateness", "i8"),
    ],
    align=True,
)
"""The Context of one rule, for compiled code."""

HEARD, JUDGED, CAUSE = range(3)


class World(NamedTuple):
    """All that the stage reads and writes. The first five are indexed by slot."""

    headers: np.ndarray
    notes: np.ndarray
    links: np.ndarray
    members: np.ndarray
    loads: np.ndarray
    plans: np.ndarray
    heard: np.ndarray
    """STEPs for the heartbeats, and the row of the input that caused each."""
    heard_rows: np.ndarray
    judged: np.ndarray
    """STEPs for the detectors, and the STEP_CONTEXT of each."""
    contexts: np.ndarray
    counts: np.ndarray
    """How many steps have been HEARD and JUDGED, and the input's row that is their CAUSE."""
    present: np.ndarray
    """Scratch space for a group's slots, and for numbers about each of those."""
    scratch: np.ndarray
    blank_member: np.ndarray
    blank_load: np.ndarray
