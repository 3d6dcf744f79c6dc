"""The FLOC paper's studies, run again with the adaptive method beside them."""

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.detection import quoted
from benchmarks.detection.bench import Bench
from benchmarks.detection.contenders import Contender, Floc, Rival, adaptive, classic
from benchmarks.detection.peers import FOCUS_AS_IN_PAPER
from benchmarks.detection.table import Table, cell, contest, off_target
from benchmarks.detection.trials import Student, Trial, changes
from floc_stream import detect

RUNS = 500
ADAPTIVE = "Adaptive has its default bins for both types, and `confidence=0`."
BRACKETS = "Figures in parentheses are quoted from the paper."


def tables(bench: Bench) -> Iterator[Table]:
    yield from _bin_sizes(bench)
    yield _comparison(bench)
    yield from _heavy_tails(bench)
    if bench.data:
        yield _excess_deaths(bench.data / "us_excess_deaths.csv")


def _one_type(kind: str, bins: str, runs: int = RUNS, **settings: Any) -> Floc:
    only = {"jump_bins": "none", "kink_bins": "none", f"{kind}_bins": bins}
    return classic(runs, f"FLOC {bins}", **only, **settings)


def _beside(cells: Sequence[str], theirs: Sequence[float]) -> list[str]:
    """The first cells, each with the paper's figure; the rest as they are."""
    paired = [f"{ours} ({figure})" for ours, figure in zip(cells, theirs, strict=False)]
    return [*paired, *cells[len(paired) :]]


def _bin_sizes(bench: Bench) -> Iterator[Table]:
    common: dict[str, Any] = {"arl": 500, "warmup": 500}
    studies = {"jump": changes((4, 2, 1, 0.5), (0.05,)), "kink": changes((1,), (0.5, 0.05, 0.01))}
    for kind, trials in studies.items():
        sets = ("2", "5", "10", "20", "40", "2,40", "2,10,40")
        contenders = [_one_type(kind, bins, **common) for bins in sets]
        contenders.append(adaptive(RUNS, confidence=0, **common))
        table = Table(
            f"The paper's bin-size study: {kind} bins",
            f"Delay in records at ARL 500, with the change right after a warm-up of 500. FLOC is "
            f"classic with these {kind} bins alone. The paper gives only plots. {ADAPTIVE}",
            ["", *(contender.name for contender in contenders)],
        )
        arls, *delays = bench.compare(contenders, [Trial(), *trials])
        table.add("Achieved ARL", *map(cell, arls))
        for trial, figures in zip(trials, delays, strict=True):
            table.add(trial.change, *contest(figures))
        yield table


def _comparison(bench: Bench) -> Table:
    sizes = ("5", "10", "15", "20")
    table = Table(
        "The paper's comparison",
        "Delay in records, with the jump 100 records after the warm-up. FLOC is classic with jump "
        f"bins alone. FOCuS takes its mean from the warm-up. {ADAPTIVE} {BRACKETS}",
        [
            *("ARL", "k", "Jump", *(f"FLOC {size}" for size in sizes)),
            *("FOCuS", "Adaptive", "Yu-CUSUM (quoted)"),
        ],
    )
    for (arl, warmup), rows in quoted.COMPARISON.items():
        contenders: list[Contender] = [
            *(_one_type("jump", size, arl=arl, warmup=warmup) for size in sizes),
            Rival(FOCUS_AS_IN_PAPER, warmup, arl, 300 if arl == 1000 else 120),
            adaptive(RUNS, arl=arl, warmup=warmup, confidence=0),
        ]
        delays = bench.compare(contenders, changes(tuple(rows), (), after=100))
        for (jump, (*theirs, yu_cusum)), figures in zip(rows.items(), delays, strict=True):
            table.add(arl, warmup, jump, *_beside(contest(figures), theirs), f"({yu_cusum})")
    return table


def _heavy_tails(bench: Bench) -> Iterator[Table]:
    common: dict[str, Any] = {"arl": 1000, "warmup": 5000}
    quiet = [
        Trial(noise=Student(freedom), is_standardised=True) if freedom < math.inf else Trial()
        for freedom in quoted.HEAVY_TAILS
    ]
    jumps = [replace(trial, jump=0.5) for trial in quiet]
    kinks = [replace(trial, kink=0.01) for trial in quiet]
    focus, ours, *flocs = bench.measure(
        [
            (Rival(FOCUS_AS_IN_PAPER, runs=150, **common), quiet + jumps + kinks),
            (adaptive(200, confidence=0, **common), quiet + jumps + kinks),
            (_one_type("jump", "15", 200, **common), quiet + jumps),
            (_one_type("kink", "15", 200, **common), quiet + kinks),
        ]
    )
    count, names = len(quiet), ("FLOC 15", "FOCuS", "Adaptive")
    for place, (trial, floc) in enumerate(zip((jumps[0], kinks[0]), flocs, strict=True)):
        table = Table(
            f"The paper's heavy tails: {trial.change.lower()}",
            "Student's t noise, with each detector tuned to ARL 1,000 on Gaussian noise, and a "
            "warm-up of 5,000. The change comes right after it, in units of the warm-up's standard "
            f"deviation. FLOC has bins of that type alone. {ADAPTIVE} {BRACKETS}",
            ["Freedom", *(f"{name}, {figure}" for figure in ("ARL", "delay") for name in names)],
        )
        for row, (freedom, both) in enumerate(quoted.HEAVY_TAILS.items()):
            changed = (place + 1) * count + row
            arls = contest([floc[row], focus[row], ours[row]], off_target(1000))
            delays = contest([floc[count + row], focus[changed], ours[changed]])
            table.add(freedom, *_beside(arls, both[place][:2]), *_beside(delays, both[place][2:]))
        yield table


def _excess_deaths(path: Path) -> Table:
    table = Table(
        "The paper's excess deaths",
        "The week of the first alarm, after a warm-up of 130 weeks. Classic has the paper's kink "
        "bin of 2 and threshold of 0.738. Adaptive has its defaults. The data are The Economist's "
        "(CC BY 4.0), from the US CDC; the paper used its own extract.",
        ["Series", "FLOC (quoted)", "ocd_CI (quoted)", "Classic", "Adaptive"],
    )
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    paper: dict[str, Any] = {"method": "classic", "jump_bins": "none", "kink_bins": 2}
    paper["kink_threshold"] = 0.738
    for name, theirs in quoted.FIRST_ALARMS.items():
        own = [row for row in rows if row["key"] == name]
        values, times = [float(row["value"]) for row in own], [row["timestamp"] for row in own]
        found = [detect(values, times, warmup=130, **settings) for settings in (paper, {})]
        table.add(name, *theirs, *(each[0].timestamp[:10] if each else "none" for each in found))
    return table
