"""What the engine hands a detection method, and what it gets back.

Times are microseconds since the epoch. In an alarm, NaN and NO_INDEX mean "not estimated".
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from floc_stream.detection.followed import FollowedStore
from floc_stream.kinds import KIND_NAMES
from floc_stream.text import number_text

WARMING_UP, MONITORING, DECIDING = 0, 1, 2
PHASE_NAMES = ("warming_up", "monitoring", "deciding")
NO_INDEX = -1
SKETCH_POINTS = 41

# Why a change was not published; WANTED means that it was. States hold these numbers, so only
# append.
WANTED, WARM_UP, HABIT, TOO_SMALL, OTHER_DIRECTION, TYPE_OFF, NOT_FAR_YET, LOW_SCORE = range(8)
RETURN, ALREADY_TOLD, WITH_CHANGE, RESTARTED = range(8, 12)
REASONS = (
    "",
    "it came during the warm-up",
    "the series does that all the time",
    "it was smaller than the minimum",
    "it went in the other direction",
    "its type is turned off",
    "it has not yet moved the series by the minimum change",
    "its score was below the minimum",
    "it was part of the way back from an earlier change",
    "it went on from one that had just been reported",
    "a jump or a kink was confirmed by the same reading",
    "the forecast had only just started, or the reading's time was in doubt",
)

_CYCLE_WORDS = {"day": "a daily cycle", "week": "a weekly cycle", "season": "its season"}

# How far a record's time can be trusted.
CLOCK_STEADY = 0
CLOCK_DOUBTFUL = 1  # Far ahead of the series, and not yet borne out. `elapsed` is 0.
CLOCK_SET_BACK = 2  # The first record of a clock that was set back. `elapsed` is a guess.
# In a planned window, or the first after a gap that one explains. Detectors pass over it, and its
# index is that of the next record.
CLOCK_PLANNED = 3
CLOCK_ALL_PLANNED = 4  # The same, after a gap that a window of every series explains.
CLOCK_STOPPED = 5  # For a heartbeat: its unit has stopped, and it may not report until a start.

STEP = np.dtype(
    [
        ("slot", "i8"),  # The series' index in the array of states.
        ("index", "i8"),  # The record's index among the series' accepted records.
        ("time", "i8"),
        ("elapsed", "i8"),  # Since the series' previous record; never negative.
        ("value", "f8"),  # Finite.
        ("clock", "i8"),
    ]
)

# Where a step's expected value comes from. NO_BASIS is for a series that has no context.
BY_HISTORY, BY_LOADS, BY_PEERS, NO_BASIS = range(4)
BASIS_NAMES = ("history", "given", "peers", "history")

# Why a step in context is not judged. Its clock is then CLOCK_PLANNED.
IS_JUDGED, IS_PLANNED, IS_STOPPED, IS_SETTLING, IS_LEARNING, WITHOUT_BASIS, TOO_FEW_READINGS = (
    range(7)
)

STEP_CONTEXT = np.dtype(
    [
        ("row", "i8"),  # That of the observation that released the step.
        ("source", "i8", (2,)),  # The partition and offset of its own record; else offset -1.
        ("explained", "f8"),  # The part of the value that the loads and the peers explain.
        ("excused", "f8"),  # The part by which a known fault varies with those.
        ("expected", "f8"),  # What a healthy unit would read by those; NaN if there are none.
        ("doubt", "f8"),  # How far `explained` may be off for a long while.
        ("mode", "f8"),  # The mode that the detector should allow for, or NaN.
        # The median, least and most of its group's units, and how many spreads it lies from that
        # median. They are NaN if it has no group, or is in another mode than most.
        ("group", "f8"),
        ("group_low", "f8"),
        ("group_high", "f8"),
        ("apart", "f8"),
        ("unit_mode", "f8"),  # Its unit's mode, and when that last changed and started; else 0.
        ("mode_changed_at", "i8"),
        ("started_at", "i8"),
        ("peers", "i4"),  # How many others it was compared with.
        ("readings", "i4"),  # How many raw readings the value is the mean of.
        ("basis", "u1"),
        ("reason", "u1"),
        ("has_loads", "?"),  # Its series is expected from loads, if with peers then first.
        ("is_rate", "?"),  # The value is a counter's rate.
        ("is_repeat", "?"),  # It has no basis now, and is judged only for being stuck.
        ("restarts", "?"),  # The basis or the units have changed, so the detector starts again.
    ],
    align=True,
)
"""What a step's context says of it."""
NO_CONTEXTS = np.empty(0, STEP_CONTEXT)

ALARM = np.dtype(
    [
        ("step", "i8"),  # The step that released the alarm.
        ("type", "i8"),
        ("direction", "i8"),  # 1 or -1.
        ("time", "i8"),
        ("index", "i8"),
        ("onset_time", "i8"),
        ("onset_index", "i8"),
        ("size", "f8"),
        # These five are for the judge. The last four are NaN for a kind that moves no level.
        ("ratio", "f8"),  # How many times larger than ordinary it is.
        ("move", "f8"),  # How far it has moved the series so far,
        ("level", "f8"),  # and from where.
        ("least_move", "f8"),  # The move that `min_jump` or `min_kink` asks for.
        ("resolution", "f8"),  # One step of a coarse sensor, or 0.
        ("score", "f8"),
        ("type_probability", "f8"),
        ("statistic", "f8"),
        ("threshold", "f8"),
        ("noise", "f8"),
        ("before_level", "f8"),
        ("before_slope", "f8"),  # Units a second.
        ("after_level", "f8"),
        ("after_slope", "f8"),
        ("relative_size", "f8"),
        ("ends_time", "i8"),  # The `time` and `index` of the alarm that this one undoes.
        ("ends_index", "i8"),
        ("follows_time", "i8"),  # The same for the spike that has already reported this change.
        ("follows_index", "i8"),
        ("eases_time", "i8"),  # And for the open change that this one stops, or partly undoes.
        ("eases_index", "i8"),
        ("eases_type", "i8"),
        # The long line before it: its level without the cycle, its slope a second, and its spread.
        ("line_level", "f8"),
        ("line_slope", "f8"),
        ("spread", "f8"),
        ("slope_doubt", "f8"),  # An `after_slope` that is no steeper than this may be chance.
        # For the kind limit: the earliest, the likely and the latest seconds until it is reached.
        ("reaches_limit", "f8", (3,)),
        ("interval", "f8"),  # The series' usual seconds between records.
        ("is_young", "i8"),  # 1 if it may be part of a daily cycle that is not learnt yet.
        ("is_rate", "i8"),  # 1 if what was watched, and is sketched, is a counter's rate.
        ("points", "i8"),  # How many of the sketch's points are in use.
        ("sketch_times", "i8", (SKETCH_POINTS,)),
        ("sketch_values", "f8", (SKETCH_POINTS,)),
        ("sketch_cycle", "f8", (SKETCH_POINTS,)),  # The cycle's part of each.
    ]
)

EXPECTATION = np.dtype(
    [
        ("value", "f8"),  # As it is watched: for a counter its rate, or NaN if it gave none.
        ("expected", "f8"),  # NaN while there is no forecast,
        ("low", "f8"),  # and these two also if the method has no band.
        ("high", "f8"),
        ("is_rate", "i8"),
    ]
)
"""A record beside its forecast, and the band in which records ordinarily lie."""

TRACE = np.dtype(
    [
        *EXPECTATION.descr,  # As it stood before the detector learnt from the record.
        ("phase", "i8"),  # When the step arrived.
        ("evidence", "f8"),  # The largest statistic over its threshold: 1 raises an alarm.
        # These three are written only where they are not 0. They give the kind that a check has
        # proposed, a spike before any other; WANTED or the reason against it; and its score.
        # The reason RESTARTED may stand alone: no spike could have been proposed.
        ("candidate", "i8"),
        ("verdict", "i8"),
        ("score", "f8"),
    ]
)
NO_TRACE = np.empty(0, TRACE)

SUPPRESSED = np.dtype(
    [
        ("step", "i8"),  # The step that concluded it.
        ("time", "i8"),
        ("onset_time", "i8"),
        ("onset_index", "i8"),
        ("type", "i8"),
        ("size", "f8"),
        ("score", "f8"),
        ("reason", "i8"),
    ]
)
"""A jump or a kink that was found and not published."""


@dataclass(frozen=True)
class Suppressed:
    """A jump or a kink that was found and not published, with the reason in words."""

    type: str
    size: float
    onset_time: int
    reason: str
    score: float

    @classmethod
    def of(cls, row: np.void) -> Self:
        """From a SUPPRESSED."""
        kind, reason = KIND_NAMES[row["type"]], REASONS[row["reason"]]
        return cls(kind, float(row["size"]), int(row["onset_time"]), reason, float(row["score"]))


@dataclass(frozen=True)
class Status:
    """Where one series' detector stands."""

    phase: str
    warmup_seen: int
    warmup: int
    noise: float | None
    statistic: float | None
    threshold: float | None
    cycles: tuple[str, ...] = ()
    """The cycles that are being taken out: "day", "week" or "season"."""
    counter: bool = False
    habit: float | None = None
    """For a series that wanders, bursts or switches: the smallest quick jump that is reported."""
    suppressed: Suppressed | None = None
    """The last change that was suppressed."""

    @property
    def learnt(self) -> list[str]:
        """What the detector has learnt about the series, as phrases for a user."""
        found = [_CYCLE_WORDS[cycle] for cycle in self.cycles]
        found += ["it is a counter, so its rate is watched"] * self.counter
        if self.habit is not None:
            unit = " a second" * self.counter
            found.append(
                f"of late it often shifts briefly by up to {number_text(self.habit)}{unit}, so a"
                " smaller change may go unreported"
            )
        return found


class Method(Protocol):
    """A detector with its settings. It holds no series' state."""

    state_dtype: np.dtype
    """One series' state, little-endian. All zeros is a series that has seen nothing."""

    shape: str
    """The settings that give a state its meaning. A state is unusable under another shape."""

    def advance(
        self,
        states: np.ndarray,
        steps: np.ndarray,
        trace: np.ndarray = NO_TRACE,
        suppressed: list[np.ndarray] | None = None,
        followed: FollowedStore | None = None,
        follow_ups: list[np.ndarray] | None = None,
        contexts: np.ndarray = NO_CONTEXTS,
    ) -> np.ndarray:
        """Apply STEPs in order and return ALARMs. A TRACE as long as `steps` is filled in.

        Arrays of SUPPRESSED and of FOLLOWED are appended to the lists. `followed` must be the same
        at every call with these states; by default it is the method's own. `contexts` is empty,
        or has each step's STEP_CONTEXT.
        """

    def expectations(self, states: np.ndarray) -> np.ndarray:
        """An EXPECTATION of each state's latest record."""

    def sketch(self, states: np.ndarray, slot: int, time: int, alarm: np.ndarray) -> None:
        """Draw a series' recent past into an array of one ALARM. `time` is its latest record's."""

    def restate(self, states: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray:
        """Put copies of a series' FOLLOWED changes into its own range, as follow-ups are."""

    def phases(self, states: np.ndarray) -> np.ndarray:
        """Each state's phase."""

    def unwatched(self, states: np.ndarray, slots: np.ndarray, records: np.ndarray) -> np.ndarray:
        """Which of these series, after so many records each, could not yet have given an event."""

    def status(self, states: np.ndarray, slot: int) -> Status:
        """Where the series in `slot` stands."""
