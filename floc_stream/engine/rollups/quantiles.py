"""Quantiles of raw values and of histograms. Both become bins: a range of values and a count.

Raw values fall into bins whose edges grow by 2%, as in DDSketch (Masson, Rim and Lee, 2019), so a
window's memory does not grow with its records.
"""

import numpy as np

from floc_stream.engine.rollups.counters import Samples
from floc_stream.engine.rollups.results import Results, run_starts

BIN = np.dtype(
    [("window", "i8"), ("group", "i8"), ("lower", "f8"), ("upper", "f8"), ("count", "f8")]
)

_LOG_GROWTH = np.log(1.02)
# The bin of 1.0. It is large enough that every positive float has a positive bin.
_BIN_OF_ONE = 40_000


def bins_of(values: np.ndarray) -> np.ndarray:
    """Each value's bin number. The numbers sort as the values do, and zero's bin is 0."""
    with np.errstate(divide="ignore"):
        sizes = np.floor(np.log(np.abs(values)) / _LOG_GROWTH).clip(min=-_BIN_OF_ONE)
    return (np.sign(values) * (sizes + _BIN_OF_ONE)).astype(np.int64)


def from_cells(cells: np.ndarray) -> np.ndarray:
    """Merge the partitions' cells into BINs.

    A bin's edges are the least and the largest value in it, so a repeated value is exact.
    """
    starts = run_starts(cells["window"], cells["group"], cells["bin"])
    bins = np.empty(len(starts), BIN)
    bins["window"], bins["group"] = cells["window"][starts], cells["group"][starts]
    bins["lower"] = np.minimum.reduceat(cells["min"], starts)
    bins["upper"] = np.maximum.reduceat(cells["max"], starts)
    bins["count"] = np.add.reduceat(cells["values"], starts)
    return bins


def from_histograms(samples: Samples, first: int, stop: int, every: int) -> np.ndarray:
    """Make BINs of histograms. A bucket's increase belongs to the window of its later sample."""
    held, increases, _ = samples.increases(stop * every)
    bins = np.empty(len(held), BIN)
    bins["window"], bins["count"] = held["time"] // every, increases
    for name in ("group", "lower", "upper"):
        bins[name] = held[name]
    bins = bins[bins["window"] >= first]
    is_cumulative = np.isnan(bins["lower"])
    return np.concatenate([bins[~is_cumulative], _from_cumulative(bins[is_cumulative])])


def _from_cumulative(bins: np.ndarray) -> np.ndarray:
    """Add up the members' cumulative buckets, and subtract the next lower one from each."""
    bins = _in_order(bins)
    starts = run_starts(bins["window"], bins["group"], bins["upper"])
    counts, bins = np.add.reduceat(bins["count"], starts), bins[starts]
    lowest = run_starts(bins["window"], bins["group"])
    bins["lower"], bins["count"] = np.roll(bins["upper"], 1), np.diff(counts, prepend=0.0)
    bins["lower"][lowest], bins["count"][lowest] = bins["upper"][lowest].clip(max=0), counts[lowest]
    return bins


def quantiles(bins: np.ndarray, quantile: float) -> Results:
    """Within its bin, a quantile is interpolated as Prometheus' histogram_quantile does."""
    bins = _in_order(bins[bins["count"] > 0])
    starts = run_starts(bins["window"], bins["group"])
    # Whole numbers add up exactly, so a result does not depend on the windows closed with it.
    counts = np.ceil(bins["count"].clip(max=2.0**40)).astype(np.int64)
    running = np.cumsum(counts)
    before = running[starts] - counts[starts]
    ranks = quantile * np.add.reduceat(counts, starts)
    rows = np.searchsorted(running, before + np.ceil(ranks).clip(min=1).astype(np.int64))
    within = (ranks - (running[rows] - counts[rows] - before)) / counts[rows]
    lower, upper = bins["lower"][rows], bins["upper"][rows]
    # If one edge of the bucket is infinite, the quantile is its other edge.
    lower, upper = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
    with np.errstate(invalid="ignore"):
        found = Results(
            bins["window"][starts], bins["group"][starts], lower + within * (upper - lower)
        )
    return found.where(np.isfinite(found.values))


def _in_order(bins: np.ndarray) -> np.ndarray:
    return bins[np.lexsort([bins[name] for name in ("lower", "upper", "group", "window")])]
