"""What the engine hands a detection method, and what it gets back.

Times are microseconds since the epoch. In an alarm, NaN and NO_INDEX mean "not estimated".
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

JUMP, KINK = 0, 1
TYPE_NAMES = ("jump", "kink")
WARMING_UP, MONITORING, DECIDING = 0, 1, 2
PHASE_NAMES = ("warming_up", "monitoring", "deciding")
NO_INDEX = -1

# How far a record's time can be trusted.
CLOCK_STEADY = 0
CLOCK_DOUBTFUL = 1  # Far ahead of the series, and not yet borne out. `elapsed` is 0.
CLOCK_SET_BACK = 2  # The first record of a clock that was set back. `elapsed` is a guess.

STEP = np.dtype(
    [
        ("slot", "i8"),  # The series' place in the array of states.
        ("index", "i8"),  # The record's place among the series' accepted records.
        ("time", "i8"),
        ("elapsed", "i8"),  # Since the series' previous record; never negative.
        ("value", "f8"),  # Finite.
        ("clock", "i8"),
    ]
)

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
        ("type_probability", "f8"),
        ("statistic", "f8"),
        ("threshold", "f8"),
        ("noise", "f8"),
        ("before_level", "f8"),
        ("before_slope", "f8"),  # Units a second.
        ("after_level", "f8"),
        ("after_slope", "f8"),
    ]
)

TRACE = np.dtype(
    [
        ("phase", "i8"),  # When the step arrived.
        ("baseline", "f8"),  # The value that was expected; NaN while warming up.
        ("evidence", "f8"),  # The largest statistic over its threshold: 1 raises an alarm.
    ]
)
NO_TRACE = np.empty(0, TRACE)


@dataclass(frozen=True)
class Status:
    """Where one series' detector stands."""

    phase: str
    warmup_seen: int
    warmup: int
    noise: float | None
    statistic: float | None
    threshold: float | None


class Method(Protocol):
    """A detector with its settings. It holds no series' state."""

    state_dtype: np.dtype
    """One series' state, little-endian. All zeros is a series that has seen nothing."""

    shape: str
    """The settings that give a state its meaning. A state is unusable under another shape."""

    def advance(
        self, states: np.ndarray, steps: np.ndarray, trace: np.ndarray = NO_TRACE
    ) -> np.ndarray:
        """Apply STEPs in order and return ALARMs. A TRACE as long as `steps` is filled in."""

    def phases(self, states: np.ndarray) -> np.ndarray:
        """Each state's phase."""

    def status(self, states: np.ndarray, slot: int) -> Status:
        """Where the series in `slot` stands."""
