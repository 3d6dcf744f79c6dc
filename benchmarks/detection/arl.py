"""False alarms: the ARL that is achieved, over the one that was asked for."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.detection.bench import Bench
from benchmarks.detection.contenders import Contender, Rival, adaptive, classic
from benchmarks.detection.peers import FOCUS, PEERS
from benchmarks.detection.table import Table, contest, off_target, scaled
from benchmarks.detection.trials import (
    ARLS_WATCHED,
    Autoregressive,
    Student,
    Trial,
    poisson,
    rising,
)

RUNS = {100: 2000, 1e3: 2000, 1e4: 600, 1e5: 250, 1e6: 80}
PLAIN = {"Gaussian": Trial(), "Trend": Trial(trend=rising)}
AWKWARD = {
    "AR(1) 0.6": Trial(noise=Autoregressive(0.6)),
    "AR(1) 0.9": Trial(noise=Autoregressive(0.9)),
    "t(3)": Trial(noise=Student(3)),
    "Poisson times": Trial(spacing=poisson),
    "Poisson times, trend": Trial(spacing=poisson, trend=rising),
}
OTHER_BINS = [("10", "10"), ("3,10,40", "3,10,40"), ("2,40", "none"), ("none", "5,200")]


class Case(NamedTuple):
    name: str
    arl: float
    trial: Trial
    low: float
    high: float
    settings: dict[str, Any]


CASES = [
    *(Case(name, arl, trial, 0.7, 2, {}) for arl in RUNS for name, trial in PLAIN.items()),
    *(Case(name, 1e4, trial, 0.5, math.inf, {}) for name, trial in AWKWARD.items()),
    *(
        Case(f"Bins {a} and {b}", 1e4, Trial(), 0.7, 2, {"jump_bins": a, "kink_bins": b})
        for a, b in OTHER_BINS
    ),
]


def tables(bench: Bench) -> Iterator[Table]:
    yield _against_targets(bench)
    yield _against_peers(bench)


def _against_targets(bench: Bench) -> Table:
    table = Table(
        "Achieved ARL over its target",
        f"Adaptive with the default warm-up. A run stops at {ARLS_WATCHED} times the target. "
        "The trend is 0.01 noise units a second. Bins are those for jumps, then for kinks.",
        ["Series", "ARL", "Runs", "Target", "Default confidence", "confidence=0"],
    )
    figures = iter(
        bench.measure(
            (adaptive(RUNS[case.arl], arl=case.arl, **case.settings, **waiting), [case.trial])
            for case in CASES
            for waiting in ({}, {"confidence": 0})
        )
    )
    for name, arl, _, low, high, _ in CASES:
        cells = [
            table.judged(f"{name}, {arl:g}, {label}", scaled(next(figures)[0], 1 / arl), low, high)
            for label in ("default confidence", "confidence=0")
        ]
        target = f"{low} to {high}" if high < math.inf else f"at least {low}"
        table.add(name, f"{arl:,.0f}", bench.runs(RUNS[arl]), target, *cells)
    return table


def _against_peers(bench: Bench, arl: float = 1e4) -> Table:
    trials = {name: trial for name, trial in (PLAIN | AWKWARD).items() if name != "Poisson times"}
    ours = adaptive(300, arl=arl)
    contenders: list[Contender] = [ours, classic(300, arl=arl)]
    contenders += [Rival(peer, ours.warmup, arl, 60 if peer is FOCUS else 400) for peer in PEERS]
    table = Table(
        "Achieved ARL over a target of 10,000, beside other detectors",
        "Each is tuned on Gaussian noise, with the default warm-up; nearest to 1 is best. "
        "The other projects' detectors assume a constant mean, so a trend is a change to them.",
        ["Detector", *trials],
    )
    columns = [
        contest([scaled(figure, 1 / arl) for figure in figures], off_target(1))
        for figures in bench.compare(contenders, list(trials.values()))
    ]
    for contender, *cells in zip(contenders, *columns, strict=True):
        table.add(contender.name, *cells)
    return table
