"""What a detector is put through: a kind of noise, with or without a change."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from floc_stream.detection.method import NO_INDEX, Method
from floc_stream.detection.tuning.estimates import Estimate, mean_wait
from floc_stream.detection.tuning.simulation import (
    Noise,
    Scenario,
    Spacing,
    Trend,
    gaussian,
    simulate,
)

ARLS_WATCHED = 10


@dataclass(frozen=True)
class Trial:
    """Measures the delay if it has a change, and the ARL otherwise."""

    jump: float = 0
    kink: float = 0
    change_after: int = 0
    """Unchanged records after the warm-up."""
    noise: Noise = gaussian
    trend: Trend | None = None
    spacing: Spacing | None = None
    is_standardised: bool = False
    """Divide each run's noise by its warm-up's standard deviation before adding the change."""

    @property
    def has_change(self) -> bool:
        return bool(self.jump or self.kink)

    @property
    def change(self) -> str:
        return f"Jump {self.jump:g}" if self.jump else f"Kink {self.kink:g}"

    def waits(
        self, method: Method, warmup: int, arl: float, runs: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Records until the event, and whether one came, for runs with no alarm too early."""
        onset = warmup + self.change_after
        records = onset + round(ARLS_WATCHED * arl)
        scenario = Scenario(
            records, onset, self.jump, self.kink, self.noise, self.trend, self.spacing
        )
        if self.is_standardised:
            singles = [replace(scenario, noise=_Scaled(self.noise, warmup)) for _ in range(runs)]
            outcomes = [simulate(method, one, 1, seed * runs + n) for n, one in enumerate(singles)]
        else:
            outcomes = [simulate(method, scenario, runs, seed)]
        released = np.concatenate([outcome.released for outcome in outcomes])
        raised = np.concatenate([outcome.alarms["index"] for outcome in outcomes])
        ended = released != NO_INDEX
        counts = ~ended | (raised >= onset) | (not self.has_change)
        lengths = np.maximum(np.where(ended, released + 1, records) - onset, 1)
        return lengths[counts], ended[counts]

    def measure(self, method: Method, warmup: int, arl: float, runs: int) -> Estimate | None:
        return mean_wait(*self.waits(method, warmup, arl, runs, seed=1))


def changes(jumps: tuple[float, ...], kinks: tuple[float, ...], after: int = 0) -> list[Trial]:
    sizes = [(jump, 0.0) for jump in jumps] + [(0.0, kink) for kink in kinks]
    return [Trial(jump, kink, after) for jump, kink in sizes]


@dataclass(frozen=True)
class Autoregressive:
    correlation: float

    def __call__(
        self, random: np.random.Generator, previous: np.ndarray, length: int
    ) -> np.ndarray:
        shocks, carried = gaussian(random, previous, length), self.correlation * previous[:, None]
        scale = np.sqrt(1 - self.correlation**2)
        return lfilter([scale], [1, -self.correlation], shocks, zi=carried)[0]


@dataclass(frozen=True)
class Student:
    freedom: float

    def __call__(
        self, random: np.random.Generator, previous: np.ndarray, length: int
    ) -> np.ndarray:
        return random.standard_t(self.freedom, (len(previous), length))


def rising(seconds: np.ndarray) -> np.ndarray:
    return 100 + 0.01 * seconds


def poisson(random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return random.exponential(size=shape)


class _Scaled:
    """One run's independent noise, in units of its warm-up's standard deviation."""

    def __init__(self, noise: Noise, warmup: int) -> None:
        self._noise, self._warmup = noise, warmup
        self._unread: np.ndarray | None = None

    def __call__(
        self, random: np.random.Generator, previous: np.ndarray, length: int
    ) -> np.ndarray:
        if self._unread is None:
            self._unread = self._noise(random, previous, self._warmup)
            self._scale = self._unread.std(ddof=1)
        early, self._unread = self._unread[:, :length], self._unread[:, length:]
        fresh = self._noise(random, previous, length - early.shape[1])
        return np.hstack([early, fresh]) / self._scale
