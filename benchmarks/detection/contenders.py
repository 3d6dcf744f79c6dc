"""Detectors, each tuned to an ARL on Gaussian noise."""

import math
from dataclasses import dataclass
from typing import Any, cast

from benchmarks.detection.peers import Peer, PeerMethod
from benchmarks.detection.trials import Trial
from floc_stream.detection.build import build_method
from floc_stream.detection.classic.method import Classic
from floc_stream.detection.classic.tuning import WITHIN_ONE_ARL, affordable_runs, tune
from floc_stream.detection.method import Method
from floc_stream.detection.settings import DetectorSettings

_BATCH = 5


def fewer(runs: int, effort: float) -> int:
    return max(round(runs * effort), 3)


@dataclass(frozen=True)
class Floc:
    name: str
    settings: DetectorSettings
    runs: int

    @property
    def warmup(self) -> int:
        return self.settings.warmup_records

    @property
    def arl(self) -> float:
        return self.settings.target_arl

    def tuned(self, effort: float) -> Method:
        if self.settings.method == "adaptive":
            return build_method(self.settings)
        horizon = round(self.arl)
        runs = fewer(affordable_runs(self.warmup + horizon), effort)
        return Classic(self.settings, tune(self.settings, WITHIN_ONE_ARL, horizon, runs))


def adaptive(runs: int, **settings: Any) -> Floc:
    return Floc("Adaptive", DetectorSettings(method="adaptive", **settings), runs)


def classic(runs: int, name: str = "Classic", **settings: Any) -> Floc:
    return Floc(name, DetectorSettings(method="classic", **settings), runs)


@dataclass(frozen=True)
class Rival:
    peer: Peer
    warmup: int
    arl: float
    runs: int
    """For each trial. Tuning takes as many again."""

    @property
    def name(self) -> str:
        return self.peer.name

    def tuned(self, effort: float) -> Method:
        """Robbins-Monro steps towards the ARL. ADWIN shows no statistic to take a quantile of."""
        knob = self.peer.guess(math.log(self.arl))
        for batch in range(1, math.ceil(fewer(self.runs, effort) / _BATCH) + 1):
            lengths, _ = Trial().waits(self._at(knob), self.warmup, self.arl, _BATCH, batch + 1)
            knob += 1.5 * self.peer.gain * (1 - lengths.mean() / self.arl) / (batch + 8)
        return self._at(knob)

    def _at(self, knob: float) -> Method:
        return cast(Method, PeerMethod(self.peer, knob, self.warmup))


Contender = Floc | Rival
