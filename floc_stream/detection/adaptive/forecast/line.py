"""A least-squares line that is updated a point at a time, from centred sums."""

import numpy as np

from floc_stream.compiled import Row, inlined

LINE = np.dtype(
    [
        ("weight", "<f8"),
        ("mean_time", "<f8"),
        ("spread", "<f8"),  # The sum of squared times about their mean.
        ("level", "<f8"),  # At the mean time.
        ("slope", "<f8"),
    ]
)


@inlined
def reset(line: Row) -> None:
    line.weight = line.mean_time = line.spread = line.level = line.slope = 0.0


@inlined
def predict(line: Row, time: float) -> float:
    return line.level + line.slope * (time - line.mean_time)


@inlined
def leverage(line: Row, time: float) -> float:
    """The variance of a prediction, over that of the noise."""
    distance = time - line.mean_time
    return 1 / line.weight + (distance * distance / line.spread if line.spread > 0 else 0.0)


@inlined
def add(line: Row, time: float, value: float, weight: float, memory: float) -> None:
    """Fit one more point. Once the weight reaches `memory`, older points fade."""
    distance, error = time - line.mean_time, value - predict(line, time)
    share = weight / (line.weight + weight)
    pull = line.weight * share * distance
    line.spread += pull * distance
    if line.spread > 0:
        line.slope += pull / line.spread * error
    line.mean_time += share * distance
    line.level += share * (value - line.level)
    line.weight += weight
    if line.weight > memory:
        line.spread *= memory / line.weight
        line.weight = memory
