"""Records a second on one core, for each detector alone: no decoding and no Kafka."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from river.drift import ADWIN, PageHinkley
from scipy.stats import t as student

from benchmarks.detection.bench import Bench
from benchmarks.detection.contenders import adaptive, classic
from benchmarks.detection.peers import Update, focus, from_river
from benchmarks.detection.table import Table, contest
from floc_stream.detection.method import STEP, Method
from floc_stream.detection.tuning.estimates import Estimate

ROUNDS, BATCH = 7, 10_000


def tables(bench: Bench) -> Iterator[Table]:
    values = np.random.default_rng(0).standard_normal(bench.runs(2_000_000))
    few = values[: bench.runs(50_000)].tolist()
    ours, paper = adaptive(1).tuned(1), classic(1).tuned(bench.effort)
    timers: dict[str, Callable[[], float]] = {
        "Adaptive": lambda: _kernel_rate(ours, values, 1),
        "Adaptive, 1,000 series in turn": lambda: _kernel_rate(ours, values, 1000),
        "Classic": lambda: _kernel_rate(paper, values, 1),
        "FOCuS": lambda: _peer_rate(focus(math.inf), few),
        "ADWIN": lambda: _peer_rate(from_river(ADWIN()), few),
        "Page-Hinkley": lambda: _peer_rate(from_river(PageHinkley()), few),
    }
    # Taking turns spreads the machine's slow moments evenly. The first round only warms up.
    rounds = np.array([[timer() for timer in timers.values()] for _ in range(ROUNDS + 1)])[1:]
    rates = dict(zip(timers, rounds.T / 1e6, strict=True))
    figures = [_geometric_mean(own) for own in rates.values()]
    table = Table(
        "Speed",
        f"{ROUNDS} rounds on Gaussian noise, with default settings. The kernels take "
        f"{len(values):,} records in batches of {BATCH:,}. The others take {len(few):,}, one a "
        "call from Python, which is their only interface.",
        ["Detector", "Million records a second", "Target"],
    )
    verdicts = {"Adaptive": f"at least 8: {table.judge('kernel', figures[0], low=8)}"}
    for name, text in zip(timers, contest(figures, lambda rate: -rate), strict=True):
        table.add(name, text, verdicts.get(name, ""))
    ratio = _geometric_mean(rates["Adaptive"] / rates["FOCuS"])
    table.add(
        "Adaptive over FOCuS, a ratio", table.judged("over FOCuS", ratio, low=100), "at least 100"
    )
    yield table


def _kernel_rate(method: Method, values: np.ndarray, series: int) -> float:
    steps = np.zeros(len(values), STEP)
    steps["index"], steps["slot"] = np.divmod(np.arange(len(values)), series)
    steps["time"], steps["elapsed"] = steps["index"] * 10**6, (steps["index"] > 0) * 10**6
    steps["value"] = values
    states = np.zeros(series + 1, method.state_dtype)
    started = time.perf_counter()
    for first in range(0, len(steps), BATCH):
        method.advance(states, steps[first : first + BATCH])
    return len(steps) / (time.perf_counter() - started)


def _peer_rate(update: Update, values: list[float]) -> float:
    started = time.perf_counter()
    for value in values:
        update(value)
    return len(values) / (time.perf_counter() - started)


def _geometric_mean(sample: np.ndarray) -> Estimate:
    logs = np.log(sample)
    margin = student.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) / math.sqrt(len(logs))
    return Estimate(*np.exp(logs.mean() + np.array([0, -margin, margin])).tolist())
