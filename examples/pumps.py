"""Write ten days of a made-up pumping station as CSV: python examples/pumps.py > pumps.csv

Six pumps start and stop, and two recipes take turns. On the sixth day pump p2 begins to draw 6%
more current, and the bearing of pump p5 begins to warm by a degree a day.
"""

import csv
import sys

import numpy as np

MONDAY, DAY = 1_767_571_200, 1440
MINUTES = np.arange(10 * DAY)
rng = np.random.default_rng(7)


def in_turns(choices: list, shortest: int, longest: int) -> np.ndarray:
    lengths = rng.integers(shortest, longest, len(MINUTES) // shortest)
    return np.repeat(np.resize(choices, len(lengths)), lengths)[: len(MINUTES)]


def follows(target: np.ndarray, minutes: float) -> np.ndarray:
    """Approach the target with this time constant."""
    values = target.astype(float)
    for minute in MINUTES[1:]:
        values[minute] = values[minute - 1] + (target[minute] - values[minute - 1]) / minutes
    return values


def noise(sigma: float) -> np.ndarray:
    return rng.normal(0, sigma, len(MINUTES))


recipe = in_turns(["thin", "thick"], DAY, 3 * DAY)
demand = follows(np.where(recipe == "thin", 60, 45) + noise(12), 20)
air = 14 + 4 * np.sin(2 * np.pi * MINUTES / DAY)
days_faulty = np.maximum(MINUTES / DAY - 5.5, 0)

rows = []
for pump in ("p1", "p2", "p3", "p4", "p5", "p6"):
    running = in_turns([1, 1, 1, 0], 120, 420)
    flow = running * (demand * rng.normal(1, 0.03) + noise(0.5))
    current = running * (9 + 0.35 * flow + noise(0.15))
    current *= 1 + 0.06 * (pump == "p2") * (days_faulty > 0)
    heat = running * (20 + 0.2 * flow + (pump == "p5") * days_faulty)
    bearing = air + follows(heat, 15) + noise(0.1)
    readings = (np.round(each, 2) for each in (flow, current, bearing))
    rows += zip(
        MONDAY + 60 * MINUTES, [pump] * len(MINUTES), running, recipe, *readings, strict=True
    )

table = csv.writer(sys.stdout)
table.writerow(["time", "pump", "running", "recipe", "flow", "current", "bearing"])
table.writerows(sorted(rows))
