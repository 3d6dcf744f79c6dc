"""Records from a change to its alarm, with every detector at the same ARL."""

from collections.abc import Iterator

from benchmarks.detection.bench import Bench
from benchmarks.detection.contenders import Contender, Rival, adaptive, classic
from benchmarks.detection.peers import FOCUS, PEERS
from benchmarks.detection.table import Table, cell, contest
from benchmarks.detection.trials import Trial, changes

ARL = WARMUP = 1000
CHANGES = changes((2, 1, 0.5), (0.5, 0.1, 0.02), after=100)
TARGETS = (5, 13.5, 60, 6, 15.5, 42)


def tables(bench: Bench) -> Iterator[Table]:
    contenders: list[Contender] = [
        *(Rival(peer, WARMUP, ARL, 300 if peer is FOCUS else 1500) for peer in PEERS),
        classic(4000, "Classic, bins 10", arl=ARL, warmup=WARMUP, jump_bins=10, kink_bins=10),
        classic(4000, arl=ARL, warmup=WARMUP),
        adaptive(4000, arl=ARL, warmup=WARMUP, confidence=0),
    ]
    arls, *delays = bench.compare(contenders, [Trial(), *CHANGES])
    table = Table(
        "Delay in records",
        "ARL 1,000, a warm-up of 1,000, `confidence=0`, and the change 100 records later. The "
        "alarm's own record counts. Runs that alarm before the change are left out. ADWIN has "
        "`clock=1` and Page-Hinkley `delta=0.25`; FOCuS learns the mean.",
        ["Detector", "Achieved ARL", *(trial.change for trial in CHANGES)],
    )
    for contender, arl, *cells in zip(contenders, arls, *map(contest, delays), strict=True):
        table.add(contender.name, cell(arl), *cells)
    verdicts = [
        f"at most {target}: {table.judge(trial.change, figures[-1], high=target)}"
        for trial, figures, target in zip(CHANGES, delays, TARGETS, strict=True)
    ]
    table.add("Adaptive's target", "", *verdicts)
    yield table
