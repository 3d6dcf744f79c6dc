"""Many simulated series, each run through a method until its first alarm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from floc_stream.detection.method import ALARM, NO_INDEX, STEP, Method

Progress = Callable[[int, int], None]
"""Called with how many runs are done, and how many there are."""

Noise = Callable[[np.random.Generator, np.ndarray, int], np.ndarray]
"""Given each run's previous noise value and a length, draws a row of noise a run."""

Spacing = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
"""Draws an array, of the given shape, of seconds between records."""

Trend = Callable[[np.ndarray], np.ndarray]
"""The pre-change signal at the given seconds since the first record."""

_RUNS_AT_ONCE = 128
_STEPS_AT_ONCE = 16_384  # Few enough to stay in the processor's cache.
_LONGEST_CHUNK = 2048  # Bounds what is drawn in vain after a run's alarm.


def gaussian(random: np.random.Generator, previous: np.ndarray, length: int) -> np.ndarray:
    return random.standard_normal((len(previous), length))


@dataclass(frozen=True)
class Scenario:
    """By default: unit Gaussian noise around zero, a record a second, and no change."""

    records: int
    """Where a run with no alarm stops. It counts the warm-up, as `change_index` does."""
    change_index: int = 0
    jump: float = 0.0
    kink: float = 0.0
    """Units a record. The first changed record is already one such step off the line."""
    noise: Noise = gaussian
    trend: Trend | None = None
    spacing: Spacing | None = None


@dataclass(frozen=True)
class Outcome:
    """One row a run."""

    released: np.ndarray
    """The index of the record that released the first alarm, or NO_INDEX."""
    alarms: np.ndarray
    """That ALARM; all zeros where there was none."""
    states: np.ndarray
    """The last state; meaningful only where there was no alarm."""


def simulate(
    method: Method, scenario: Scenario, runs: int, seed: int, progress: Progress | None = None
) -> Outcome:
    """Run `runs` series of the scenario, each until its first alarm or its last record."""
    random = np.random.default_rng(seed)
    # A spare row keeps even one run's fields strided, which the kernels are compiled for.
    states = np.zeros(runs + 1, method.state_dtype)
    outcome = Outcome(np.full(runs, NO_INDEX), np.zeros(runs, ALARM), states[:runs])
    for first in range(0, runs, _RUNS_AT_ONCE):
        end = min(first + _RUNS_AT_ONCE, runs)
        series = _Series(scenario, random, np.arange(first, end))
        while len(series.slots) and series.drawn < scenario.records:
            steps = series.draw()
            alarms = method.advance(states, steps)
            if len(alarms):
                releasing = steps[alarms["step"]]
                finished, earliest = np.unique(releasing["slot"], return_index=True)
                outcome.alarms[finished] = alarms[earliest]
                outcome.released[finished] = releasing["index"][earliest]
                series.keep(outcome.released[series.slots] == NO_INDEX)
        if progress:
            progress(end, runs)
    return outcome


def part_of(progress: Progress | None, earlier: int, total: int) -> Progress | None:
    """Report one simulation as a part of `total` runs, of which `earlier` came before it."""
    return None if progress is None else lambda done, _: progress(earlier + done, total)


class _Series:
    """A group of runs that advance in step, a chunk at a time."""

    def __init__(self, scenario: Scenario, random: np.random.Generator, slots: np.ndarray) -> None:
        self.slots = slots
        self.drawn = 0
        self._scenario, self._random = scenario, random
        self._last_noise = np.zeros(len(slots))
        self._last_time = np.zeros(len(slots), np.int64)

    def keep(self, wanted: np.ndarray) -> None:
        self.slots = self.slots[wanted]
        self._last_noise, self._last_time = self._last_noise[wanted], self._last_time[wanted]

    def draw(self) -> np.ndarray:
        scenario, runs = self._scenario, len(self.slots)
        length = min(_STEPS_AT_ONCE // runs, _LONGEST_CHUNK, scenario.records - self.drawn)
        index = np.arange(self.drawn, self.drawn + length)
        self.drawn += length

        steps = np.zeros((runs, length), STEP)
        steps["slot"], steps["index"] = self.slots[:, None], index
        steps["elapsed"], steps["time"] = self._clock(index)
        noise = scenario.noise(self._random, self._last_noise, length)
        self._last_noise = noise[:, -1]
        changed = np.maximum(index - scenario.change_index + 1, 0)
        signal = scenario.jump * (changed > 0) + scenario.kink * changed
        if scenario.trend:
            signal = signal + scenario.trend(steps["time"] / 1e6)
        steps["value"] = noise + signal
        return steps.ravel()

    def _clock(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Microseconds since the previous record, and since the first."""
        if self._scenario.spacing is None:
            return (index > 0) * 1_000_000, index * 1_000_000
        seconds = self._scenario.spacing(self._random, (len(self.slots), len(index)))
        elapsed = np.rint(seconds * 1e6).astype(np.int64) * (index > 0)
        time = self._last_time[:, None] + elapsed.cumsum(axis=1)
        self._last_time = time[:, -1]
        return elapsed, time
