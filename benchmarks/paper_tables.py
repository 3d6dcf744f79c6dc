"""Reproduce the FLOC paper's false-alarm and ARL tables, as Markdown. Cells read "paper / ours".

Usage: python -m benchmarks.paper_tables [--runs N]

Fails unless, in the ARL table, tuned thresholds are within 3% of the paper's, and the paper's
thresholds give an ARL within 12% of the target.
"""

import argparse
import sys
from typing import NamedTuple

from floc_stream.detection.build import build_method
from floc_stream.detection.classic.tuning import WITHIN_ONE_ARL, tune
from floc_stream.detection.method import NO_INDEX
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.tuning.simulation import Scenario, simulate

CHANGES = [(2, 0), (1, 0), (0.5, 0), (0, 0.5), (0, 0.1), (0, 0.02)]
ENDLESS = 10**7
_ = None


class Row(NamedTuple):
    size: int
    horizon: int
    warmup: int
    jump_threshold: float | None
    kink_threshold: float | None
    achieved: float
    delays: tuple[int | None, ...]


FALSE_ALARM_TABLE = [
    Row(5, 1000, 500, 1.031, _, 0.5, (7, 21, 329, _, _, _)),
    Row(10, 1000, 500, 0.749, _, 0.46, (10, 19, 159, _, _, _)),
    Row(10, 1000, 1000, 0.658, _, 0.53, (9, 17, 63, _, _, _)),
    Row(10, 10000, 5000, 0.79, _, 0.47, (11, 20, 127, _, _, _)),
    Row(15, 1000, 500, 0.627, _, 0.55, (13, 24, 171, _, _, _)),
    Row(5, 1000, 500, _, 0.148, 0.48, (_, _, _, 6, 17, 52)),
    Row(10, 1000, 500, _, 0.058, 0.51, (_, _, _, 8, 18, 47)),
    Row(10, 1000, 1000, _, 0.051, 0.54, (_, _, _, 7, 17, 44)),
    Row(10, 10000, 5000, _, 0.062, 0.52, (_, _, _, 9, 19, 52)),
    Row(15, 1000, 500, _, 0.033, 0.46, (_, _, _, 8, 18, 49)),
    Row(5, 1000, 500, 1.071, 0.15, 0.5, (6, 17, 352, 6, 16, 49)),
    Row(10, 1000, 500, 0.781, 0.06, 0.54, (9, 19, 221, 8, 19, 47)),
    Row(10, 1000, 1000, 0.687, 0.05, 0.46, (8, 15, 73, 8, 17, 43)),
    Row(10, 10000, 5000, 0.818, 0.06, 0.46, (10, 20, 133, 9, 20, 52)),
    Row(15, 1000, 500, 0.651, 0.03, 0.54, (11, 22, 192, 8, 18, 48)),
]
ARL_TABLE = [
    Row(10, 1000, 1000, 0.621, _, 987.73, (9, 16, 54, _, _, _)),
    Row(15, 1000, 1000, 0.497, _, 1064.14, (10, 19, 41, _, _, _)),
    Row(10, 1000, 5000, 0.584, _, 1087.70, (8, 15, 33, _, _, _)),
    Row(10, 5000, 2500, 0.734, _, 4617.44, (10, 19, 96, _, _, _)),
    Row(10, 1000, 1000, _, 0.0487, 932.22, (_, _, _, 7, 15, 42)),
    Row(15, 1000, 1000, _, 0.0267, 999.05, (_, _, _, 7, 17, 41)),
    Row(10, 1000, 5000, _, 0.046, 922.33, (_, _, _, 7, 16, 42)),
    Row(10, 5000, 2500, _, 0.057, 4682.73, (_, _, _, 8, 19, 49)),
    Row(10, 1000, 1000, 0.65, 0.0509, 975.99, (7, 13, 48, 7, 17, 40)),
    Row(15, 1000, 1000, 0.522, 0.0278, 962.65, (8, 16, 43, 7, 17, 42)),
    Row(10, 1000, 5000, 0.612, 0.048, 941.56, (7, 13, 39, 7, 16, 39)),
    Row(10, 5000, 2500, 0.763, 0.06, 5244.13, (9, 17, 112, 8, 19, 47)),
]


def settings_of(row: Row, **thresholds: float | None) -> DetectorSettings:
    return DetectorSettings.parse(
        {
            "method": "classic",
            "warmup": row.warmup,
            "sigma": 1,
            "jump_bins": row.size if row.jump_threshold else (),
            "kink_bins": row.size if row.kink_threshold else (),
            **thresholds,
        }
    )


def reproduce(row: Row, is_arl: bool, runs: int) -> tuple[list[str], bool]:
    """A row's cells, and whether it meets the ARL table's targets."""
    probability = WITHIN_ONE_ARL if is_arl else 0.5
    tuned = iter(tune(settings_of(row), probability, row.horizon, runs))
    papers = {"jump_threshold": row.jump_threshold, "kink_threshold": row.kink_threshold}
    cells, is_met = [str(row.size), str(row.horizon), str(row.warmup)], True
    for theirs in papers.values():
        if theirs is None:
            cells.append("-")
        else:
            ours = next(tuned)
            cells.append(f"{theirs} / {ours:.3g}")
            is_met &= abs(ours / theirs - 1) <= 0.03

    method = build_method(settings_of(row, **papers))
    if is_arl:
        released = simulate(method, Scenario(ENDLESS), runs, seed=1).released
        released[released == NO_INDEX] = ENDLESS
        arl = released.mean() - row.warmup + 1
        cells.append(f"{row.achieved:.0f} / {arl:.0f}")
        is_met &= abs(arl / row.horizon - 1) <= 0.12
    else:
        released = simulate(method, Scenario(row.warmup + row.horizon), runs, seed=1).released
        cells.append(f"{row.achieved} / {(released != NO_INDEX).mean():.2f}")

    for (jump, kink), theirs in zip(CHANGES, row.delays, strict=True):
        if theirs is None:
            cells.append("-")
        else:
            scenario = Scenario(ENDLESS, row.warmup, jump, kink)
            released = simulate(method, scenario, max(runs // 10, 1), seed=2).released
            delay = released[released != NO_INDEX].mean() - row.warmup + 1
            cells.append(f"{theirs} / {delay:.0f}")
    return cells, is_met


def print_table(rows: list[Row], is_arl: bool, runs: int) -> int:
    """Return how many rows miss a target."""
    target, achieved = ("Target ARL", "ARL") if is_arl else ("Horizon", "False alarm")
    header = ["N", target, "k", "Jump threshold", "Kink threshold", achieved]
    header += [f"Jump {jump}" if jump else f"Kink {kink}" for jump, kink in CHANGES]
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    missed = 0
    for row in rows:
        cells, is_met = reproduce(row, is_arl, runs)
        print("| " + " | ".join(cells) + " |", flush=True)
        if is_arl and not is_met:
            print(f"missed a target: {row}", file=sys.stderr)
            missed += 1
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000, help="a tenth as many for each delay")
    runs = parser.parse_args().runs
    print("False-alarm probability 0.5 (paper / ours):\n")
    print_table(FALSE_ALARM_TABLE, False, runs)
    print("\nAverage run length (paper / ours):\n")
    return 1 if print_table(ARL_TABLE, True, runs) else 0


if __name__ == "__main__":
    sys.exit(main())
