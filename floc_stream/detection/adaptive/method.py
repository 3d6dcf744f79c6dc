"""The adaptive method behind the Method interface."""

import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.detection.adaptive import kernel
from floc_stream.detection.adaptive.history import WIDTH_BEFORE_LAST_TIER
from floc_stream.detection.adaptive.noise import marginal_sigma
from floc_stream.detection.adaptive.season import CYCLE, SLOT, slot_count
from floc_stream.detection.adaptive.state import (
    ALARMED,
    CORE,
    PARAMETERS,
    SCALE,
    SCALE_RULE,
    STARTING,
)
from floc_stream.detection.adaptive.threshold import (
    clip_for,
    clipped_moments,
    threshold_for,
    weight_of,
)
from floc_stream.detection.method import (
    ALARM,
    DECIDING,
    MONITORING,
    NO_TRACE,
    PHASE_NAMES,
    WARMING_UP,
    Status,
)
from floc_stream.detection.settings import DetectorSettings

_MEMORY = 10_000
_MAX_WAIT = 90
_QUARTER_HOUR = 900_000_000
_NO_TIMES = np.empty(0, np.int64)
# Strided like the fields of real states, so that one compiled kernel serves with or without them.
_NO_SEASONS = np.zeros(2, [("cycle", CYCLE), ("slots", SLOT, (2,))])


class Adaptive:
    """Watch binned sums of the standardised prediction errors of a line that keeps learning."""

    def __init__(self, settings: DetectorSettings) -> None:
        jump_bins, kink_bins = settings.bin_sizes
        sizes = sorted({*jump_bins, *kink_bins})
        wait = max(_MAX_WAIT, sizes[-1])
        self.threshold = threshold_for(
            settings.target_arl, jump_bins, kink_bins, settings.confidence, wait
        )
        clip = clip_for(self.threshold, sizes[-1])
        self._warmup = settings.warmup
        self._period = round((settings.season or 0) * 1e6)
        self._zone = ZoneInfo(settings.timezone)
        self._rules = np.array(
            [(n, weight_of(n) * (n in jump_bins), weight_of(n) * (n in kink_bins)) for n in sizes],
            SCALE_RULE,
        )
        variance = clipped_moments(clip)[0]
        parameters = {
            "warmup": settings.warmup,
            "threshold": self.threshold,
            "clip": clip,
            "unclip": 1 / math.sqrt(variance),
            "unclip_squared": 1 / variance,
            "memory": max(_MEMORY, settings.warmup, 100 * sizes[-1]),
            # The history has to reach back past the widest window and the wait that follows it.
            "last_tier_parts": max(3, math.ceil(sizes[-1] / (1.2 * WIDTH_BEFORE_LAST_TIER))),
            "confidence": settings.confidence,
            "max_wait": wait,
            "min_jump": settings.min_jump,
            "min_kink": settings.min_kink / 1e6,
            "period": self._period,
            "jumps": bool(jump_bins),
            "kinks": bool(kink_bins),
            "counter": settings.counter,
        }
        self._parameters = np.zeros(1, PARAMETERS)
        for name, value in parameters.items():
            self._parameters[name] = value

        fields: list[tuple] = [("core", CORE), ("scales", SCALE, (len(sizes),))]
        self.shape = f"adaptive bins={sizes} counter={settings.counter}"
        if self._period:
            fields += [("cycle", CYCLE), ("slots", SLOT, (slot_count(self._period),))]
            self.shape += f" season={self._period} zone={settings.timezone}"
        self.state_dtype = np.dtype(fields)

    def advance(
        self, states: np.ndarray, steps: np.ndarray, trace: np.ndarray = NO_TRACE
    ) -> np.ndarray:
        alarms = np.empty(len(steps), ALARM)
        seasons = states if self._period else _NO_SEASONS
        count = kernel.advance(
            self._parameters,
            self._rules,
            states["core"],
            states["scales"],
            seasons["cycle"],
            seasons["slots"],
            steps,
            _local_times(steps["time"], self._zone) if self._period else _NO_TIMES,
            trace,
            alarms,
        )
        return alarms[:count]

    def phases(self, states: np.ndarray) -> np.ndarray:
        core = states["core"]
        is_warming = (core["seen"] < self._warmup) | (core["mode"] == STARTING)
        if self._period:
            is_warming |= states["cycle"]["is_known"] == 0
        at_work = np.where(core["mode"] == ALARMED, DECIDING, MONITORING)
        return np.where(is_warming, WARMING_UP, at_work)

    def status(self, states: np.ndarray, slot: int) -> Status:
        core = states["core"][slot]
        noise, is_started = core["noise"], core["mode"] != STARTING
        sigma = marginal_sigma(noise)
        return Status(
            phase=PHASE_NAMES[self.phases(states[slot : slot + 1])[0]],
            warmup_seen=min(int(core["seen"]), self._warmup),
            warmup=self._warmup,
            noise=sigma if is_started else None,
            statistic=float(core["statistic"]) if is_started else None,
            threshold=float(core["threshold"]) or self.threshold if is_started else None,
        )


def _local_times(times: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """What the zone's clocks show. Every zone changes its offset on a quarter hour."""
    if zone.key == "UTC":
        return times.copy()
    quarters, places = np.unique(times // _QUARTER_HOUR, return_inverse=True)
    # Beyond these years, adding an offset could leave the range of datetime.
    seconds = np.clip(quarters * 900, -6e10, 2.5e11).tolist()
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    offsets = [(epoch + timedelta(seconds=s)).astimezone(zone).utcoffset() for s in seconds]
    return times + np.array(offsets, "timedelta64[us]").astype(np.int64)[places]
