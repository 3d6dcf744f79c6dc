"""Figures from a sample of runs, each with a 95% confidence interval."""

import math
from dataclasses import dataclass

import numpy as np

_Z = 1.96


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% confidence interval."""

    value: float
    low: float
    high: float


def share(hits: np.ndarray) -> Estimate | None:
    """The share that is true, with Wilson's interval."""
    count = len(hits)
    if count == 0:
        return None
    value, pull = float(hits.mean()), _Z**2 / count
    centre = (value + pull / 2) / (1 + pull)
    margin = math.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
    low, high = max(centre - margin, 0.0), min(centre + margin, 1.0)
    return Estimate(value, min(low, value), max(high, value))


def mean_wait(lengths: np.ndarray, ended: np.ndarray) -> Estimate | None:
    """Records watched for each alarm: the mean length, unless some runs were cut short."""
    alarms = int(ended.sum())
    if alarms < 2:
        return None
    total = float(lengths.sum())
    value = total / alarms
    factor = math.exp(_Z * float(np.linalg.norm(lengths - value * ended)) / total)
    return Estimate(value, value / factor, value * factor)
