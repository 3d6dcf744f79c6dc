"""What the default detector says about a change: its type, onset and size, and how soon."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.detection.bench import Bench
from benchmarks.detection.contenders import adaptive, classic
from benchmarks.detection.table import Table, cell, scaled
from benchmarks.detection.trials import Trial, changes
from floc_stream.detection.method import NO_INDEX, Method
from floc_stream.detection.tuning.estimates import Estimate, mean_wait, share
from floc_stream.detection.tuning.simulation import Scenario, simulate
from floc_stream.kinds import JUMP, KINK

RUNS, ONSET, HORIZON = 2000, 1000, 1000
CHANGES = changes((1, 2, 4, 50), (0.02, 0.1, 0.5))
ONSET_TARGETS = {"Jump 2": 1, "Kink 0.1": 4}


class Detections:
    """The first events of runs with a planted change, but for those that alarmed before it."""

    def __init__(self, method: Method, trial: Trial, runs: int) -> None:
        scenario = Scenario(ONSET + HORIZON, ONSET, trial.jump, trial.kink)
        outcome = simulate(method, scenario, runs, seed=1)
        missed = outcome.released == NO_INDEX
        found = ~missed & (outcome.alarms["index"] >= ONSET)
        alarms = outcome.alarms[found]
        is_right = alarms["type"] == (JUMP if trial.jump else KINK)
        self.found = scaled(share(found[found | missed]), 100)
        self.typed_right = scaled(share(is_right), 100)
        self.alarm_delay = mean_wait(alarms["index"] - ONSET + 1, found[found])
        self.release_delay = mean_wait(outcome.released[found] - ONSET + 1, found[found])
        self.onset_error = _median(np.abs(alarms["onset_index"] - ONSET))
        size_errors = 100 * np.abs(alarms["size"] / (trial.jump or trial.kink) - 1)
        self.size_error = _median(np.where(is_right, size_errors, math.inf))


def tables(bench: Bench) -> Iterator[Table]:
    runs = bench.runs(RUNS)
    table = Table(
        "Type, onset and size",
        f"Adaptive's defaults, {runs:,} runs, and the change after 1,000 records. Targets: 98% "
        "found within 1,000 records, 95% of those typed right, and released within 3 times the "
        "alarm's delay plus 5. For a jump of 2 and a kink of 0.1: median onset errors of at most 1 "
        "and 4 records, and size errors of at most 20%. A mistyped event's size counts as wrong. "
        "Classic has its default ARL and a warm-up of 1,000. The other detectors name no type.",
        [
            *("Change", "Found, %", "Typed right, %", "Alarm delay", "Release delay"),
            *("Median onset error", "Median size error, %", "Classic typed right, %"),
        ],
    )
    method, paper = adaptive(runs).tuned(1), classic(runs, warmup=ONSET).tuned(bench.effort)
    for trial in CHANGES:
        name, ours = trial.change, Detections(method, trial, runs)
        longest = 3 * ours.alarm_delay.value + 5 if ours.alarm_delay else 0
        errors = [cell(ours.onset_error), cell(ours.size_error)]
        if name in ONSET_TARGETS:
            errors = [
                table.judged(f"{name}, onset", ours.onset_error, high=ONSET_TARGETS[name]),
                table.judged(f"{name}, size", ours.size_error, high=20),
            ]
        table.add(
            name,
            table.judged(f"{name}, found", ours.found, low=98),
            table.judged(f"{name}, typed right", ours.typed_right, low=95),
            cell(ours.alarm_delay),
            table.judged(f"{name}, release", ours.release_delay, high=longest),
            *errors,
            cell(Detections(paper, trial, runs).typed_right),
        )
    yield table


def _median(values: np.ndarray) -> Estimate | None:
    """With the order statistics that bracket it."""
    if not len(values):
        return None
    margin = min(0.98 / math.sqrt(len(values)), 0.5)
    shares = [0.5, 0.5 - margin, 0.5 + margin]
    return Estimate(*np.quantile(values, shares, method="higher").tolist())
