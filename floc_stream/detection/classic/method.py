"""Algorithm 1 behind the Method interface.

An event's `before` is the frozen line at the alarm. Its slope is per second, by the warm-up's mean
spacing. A known line holds only until the first alarm, after which the line is fitted.
"""

import math
from collections.abc import Sequence

import numpy as np

from floc_stream.detection.bins import BINS, RULE
from floc_stream.detection.classic import kernel
from floc_stream.detection.followed import FollowedStore
from floc_stream.detection.method import (
    ALARM,
    EXPECTATION,
    MONITORING,
    NO_CONTEXTS,
    NO_TRACE,
    PHASE_NAMES,
    WARMING_UP,
    Status,
)
from floc_stream.detection.settings import DetectorSettings
from floc_stream.kinds import JUMP, KINK


class Classic:
    """Freeze a line after the warm-up, and watch binned sums of the residuals from it.

    `thresholds` holds one value a bin size: those for jumps, then those for kinks.
    """

    def __init__(self, settings: DetectorSettings, thresholds: Sequence[float]) -> None:
        jump_bins, kink_bins = settings.bin_sizes
        types = [JUMP] * len(jump_bins) + [KINK] * len(kink_bins)
        rules = zip(types, jump_bins + kink_bins, thresholds, strict=True)
        level = math.nan if settings.known_level is None else settings.known_level
        slope = settings.known_slope or 0.0
        self._warmup, self._sigma = settings.warmup_records, settings.sigma
        self._rules = np.array(list(rules), RULE)
        self._parameters = np.array(
            [(settings.warmup_records, settings.sigma or math.nan, level, slope)], kernel.PARAMETERS
        )
        self.state_dtype = np.dtype([("fit", kernel.FIT), ("bins", BINS, (len(types),))])
        self.shape = f"classic warmup={settings.warmup_records} jump={jump_bins} kink={kink_bins}"
        if settings.known_level is not None:
            self.shape += f" line={level!r},{slope!r}"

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
        # Each series may fire at once, and then only after another warm-up.
        room = min(len(steps), len(states) + len(steps) // self._warmup)
        alarms = np.zeros(room, ALARM)
        count = kernel.advance(
            self._parameters, self._rules, states["fit"], states["bins"], steps, trace, alarms
        )
        return alarms[:count]

    def expectations(self, states: np.ndarray) -> np.ndarray:
        """All NaN, since the paper's algorithm does not keep the latest record."""
        return np.array([(math.nan,) * 4 + (0,)] * len(states), EXPECTATION)

    def sketch(self, states: np.ndarray, slot: int, time: int, alarm: np.ndarray) -> None:
        """The paper's algorithm keeps no history."""

    def restate(self, states: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray:
        return changes

    def phases(self, states: np.ndarray) -> np.ndarray:
        return np.where(states["fit"]["seen"] < self._warmup, WARMING_UP, MONITORING)

    def unwatched(self, states: np.ndarray, slots: np.ndarray, records: np.ndarray) -> np.ndarray:
        return records <= self._warmup

    def status(self, states: np.ndarray, slot: int) -> Status:
        fit = states["fit"][slot]
        seen = int(fit["seen"])
        is_warm, has_statistic = seen >= self._warmup, seen > self._warmup
        return Status(
            phase=PHASE_NAMES[MONITORING if is_warm else WARMING_UP],
            warmup_seen=min(seen, self._warmup),
            warmup=self._warmup,
            noise=self._sigma or (float(fit["noise"]) if is_warm else None),
            statistic=float(fit["statistic"]) if has_statistic else None,
            threshold=float(fit["threshold"]) if has_statistic else None,
        )
