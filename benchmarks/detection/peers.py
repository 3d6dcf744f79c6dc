"""Other projects' detectors, in a form that the simulations can run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN, PageHinkley

from floc_stream.detection.method import ALARM

Update = Callable[[float], bool]
"""Takes a value, and says whether it raises an alarm."""


@dataclass(frozen=True)
class Peer:
    name: str
    start: Callable[[float], Update]
    """Makes a detector from its one tuned number; a higher one alarms less."""
    guess: Callable[[float], float]
    """Where tuning starts, given the log of the ARL."""
    gain: float
    """Roughly how much that number must rise to multiply the ARL by e."""
    reads_history: bool = True


def focus(threshold: float, mean: float | None = None) -> Update:
    detector = Focus(Gaussian(loc=mean))

    def update(value: float) -> bool:
        detector.update(value)
        return detector.statistic() >= threshold

    return update


def from_river(detector: ADWIN | PageHinkley) -> Update:
    def update(value: float) -> bool:
        detector.update(value)
        return detector.drift_detected

    return update


def _focus_around_zero(threshold: float) -> Update:
    return focus(threshold, mean=0.0)


def _adwin(strictness: float) -> Update:
    # By default ADWIN looks only at every 32nd record, which would add to its delay.
    return from_river(ADWIN(delta=math.exp(-strictness), clock=1))


def _page_hinkley(threshold: float) -> Update:
    # Half of the smallest jump that is planted; the default allowance is far slower.
    return from_river(PageHinkley(delta=0.25, threshold=threshold))


def _focus_guess(log_arl: float) -> float:
    return log_arl + 0.1


def _adwin_guess(log_arl: float) -> float:
    return 0.7 * log_arl - 4.2


def _page_hinkley_guess(log_arl: float) -> float:
    return 4.7 * log_arl - 21


FOCUS = Peer("FOCuS", focus, _focus_guess, 1)
FOCUS_AS_IN_PAPER = Peer("FOCuS", _focus_around_zero, _focus_guess, 1, reads_history=False)
PEERS = (
    FOCUS,
    Peer("ADWIN", _adwin, _adwin_guess, 1),
    Peer("Page-Hinkley", _page_hinkley, _page_hinkley_guess, 4),
)


class Watcher:
    """One series. Values are standardised by the warm-up, during which no alarm counts."""

    def __init__(self, peer: Peer, knob: float, warmup: int) -> None:
        self._peer, self._warmup = peer, warmup
        self._update = peer.start(knob)
        self._history = np.empty(0)

    def first_alarm(self, values: np.ndarray) -> int | None:
        """Read on, and return the place in `values` of an alarm."""
        lacking = self._warmup - len(self._history)
        if lacking:
            self._history = np.concatenate([self._history, values[:lacking]])
            if len(self._history) < self._warmup:
                return None
            self._mean, self._noise = self._history.mean(), self._history.std(ddof=1) or 1.0
            if self._peer.reads_history:
                for value in self._standardised(self._history):
                    self._update(value)
        for place, value in enumerate(self._standardised(values[lacking:]), lacking):
            if self._update(value):
                return place
        return None

    def _standardised(self, values: np.ndarray) -> list[float]:
        return ((values - self._mean) / self._noise).tolist()


class PeerMethod:
    """As much of a Method as `simulate` uses."""

    state_dtype = np.dtype([("watcher", object)])

    def __init__(self, peer: Peer, knob: float, warmup: int) -> None:
        self._arguments = peer, knob, warmup

    def advance(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        watchers, found = states["watcher"], []
        starts = np.flatnonzero(np.diff(steps["slot"], prepend=-1))
        for start, own in zip(starts, np.split(steps, starts[1:]), strict=True):
            slot = own["slot"][0]
            watchers[slot] = watchers[slot] or Watcher(*self._arguments)
            if (place := watchers[slot].first_alarm(own["value"])) is not None:
                found.append(start + place)
        alarms = np.zeros(len(found), ALARM)
        alarms["step"], alarms["index"] = found, steps["index"][found]
        return alarms
