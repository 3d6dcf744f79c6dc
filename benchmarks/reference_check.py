"""Check classic's statistics against the authors' R package, and its precision on a long run.

Usage: python -m benchmarks.reference_check DATA_FOLDER [--records N]

DATA_FOLDER holds reference_statistics.csv: a column `value`, and columns such as `jump_2` with the
absolute statistics of AnnikaHueselitz/FLOC (MIT) for a noise level of 1, empty during warm-up.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from floc_stream.detection.build import build_method
from floc_stream.detection.method import STEP, TRACE
from floc_stream.detection.settings import DetectorSettings

NEVER = 2.0**500
CHUNK = 100_000


class Statistic:
    """One bin size's statistic, read from the trace of a detector that never fires."""

    def __init__(self, kind: str, size: int, warmup: int) -> None:
        options = {"method": "classic", "warmup": warmup, "sigma": 1}
        options |= {"jump_bins": (), "kink_bins": ()}
        options |= {f"{kind}_bins": size, f"{kind}_threshold": NEVER}
        self._method = build_method(DetectorSettings.parse(options))
        self._states = np.zeros(2, self._method.state_dtype)

    def after_each(self, values: np.ndarray) -> np.ndarray:
        steps, trace = np.zeros(len(values), STEP), np.zeros(len(values), TRACE)
        steps["value"] = values
        self._method.advance(self._states, steps, trace)
        return trace["evidence"] * NEVER


def reference_error(table: np.ndarray, column: str) -> float:
    kind, size = column.split("_")
    warmup = int(np.isnan(table[column]).sum())
    ours = Statistic(kind, int(size), warmup).after_each(table["value"])
    return float(np.abs(ours - table[column])[warmup:].max())


def long_run_error(kind: str, records: int, size: int = 10, warmup: int = 1000) -> float:
    """At each chunk's end, compare with the formula in extended precision, on values near 1e9."""
    random = np.random.default_rng(0)
    statistic = Statistic(kind, size, warmup)
    history = 1e9 + random.standard_normal(warmup)
    statistic.after_each(history)
    centred = np.arange(warmup, dtype=np.longdouble) - (warmup - 1) / 2
    above = (history - 1e9).astype(np.longdouble)
    level, slope = above.mean(), centred @ above / (centred @ centred)
    weights = np.ones(3 * size) if kind == "jump" else np.arange(1, 3 * size + 1)

    worst = 0.0
    for done in range(CHUNK, records + 1, CHUNK):
        values = 1e9 + random.standard_normal(CHUNK)
        line = level + slope * (centred[-1] + np.arange(done - 3 * size + 1, done + 1))
        expected = abs(weights @ (values[-3 * size :] - 1e9 - line) / (weights @ weights))
        worst = max(worst, float(abs(statistic.after_each(values)[-1] - expected)))
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--records", type=int, default=10**8, help="the long run's length")
    arguments = parser.parse_args()
    records = max(arguments.records // CHUNK, 1) * CHUNK
    table = np.genfromtxt(
        arguments.data_folder / "reference_statistics.csv", delimiter=",", names=True
    )
    checks = [
        (f"R package, {column}", reference_error(table, column), 1e-9)
        for column in table.dtype.names[1:]
    ] + [
        (f"{records:,} records near 1e9, {kind}", long_run_error(kind, records), 1e-6)
        for kind in ("jump", "kink")
    ]
    print("| Check | Largest error, in noise units | Limit |\n| --- | --- | --- |")
    for name, error, limit in checks:
        print(f"| {name} | {error:.1e} | {limit:.0e} |")
    return 0 if all(error <= limit for _, error, limit in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
