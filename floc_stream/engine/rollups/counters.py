"""The increases and rates of counters, allowing for each counter's resets.

A counter's samples may arrive through several partitions, so they are held, and sorted when a
window closes. A window's result depends only on the samples near it. So nothing is kept of a
counter that has gone, and a replay of those samples restores everything.

A point is all of one counter's samples at one time: a single one, or a histogram's buckets.
"""

from typing import NamedTuple

import numpy as np

from floc_stream.engine.naming import Form
from floc_stream.engine.rollups.results import Results, ranges, run_starts, totals

SAMPLE = np.dtype(
    [
        ("member", "i8"),  # A hash of its counter's name.
        ("time", "i8"),
        ("value", "f8"),
        ("group", "i8"),
        ("lower", "f8"),  # This field and the next are those of Bucket. NaN stands for None.
        ("upper", "f8"),
        ("form", "i1"),
    ]
)

# A start comes as a float of nanoseconds, so it may be off by this many microseconds.
_START_ERROR = 1


class Increases(NamedTuple):
    """What each sample adds to its counter. The rows are sorted by counter and time."""

    samples: np.ndarray
    amounts: np.ndarray
    spans: np.ndarray
    """The time, up to the sample's own, in which its amount was counted. 0 if it is unknown."""


class Samples:
    def __init__(self, longest_gap: int) -> None:
        """After a longer gap than `longest_gap`, a counter is taken for a new one."""
        self.longest_gap = longest_gap
        self._blocks: list[np.ndarray] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def held(self) -> np.ndarray:
        if len(self._blocks) != 1:
            self._blocks = [np.concatenate([np.empty(0, SAMPLE), *self._blocks])]
        return self._blocks[0]

    def add(self, samples: np.ndarray) -> None:
        self._blocks.append(samples)
        self._size += len(samples)

    def drop_before(self, time: int) -> None:
        self._blocks = [self.held[self.held["time"] >= time]]
        self._size = len(self._blocks[0])

    def increases(self, until: int) -> Increases:
        """The increases of the samples before `until`."""
        samples, ages = _without_starts(_in_order(self.held[self.held["time"] < until]))
        values, firsts = samples["value"], run_starts(samples["member"], samples["time"])
        points = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(samples)))
        ages, gaps = ages[firsts], np.diff(samples["time"][firsts], prepend=0)
        gaps *= _repeats(samples["member"][firsts]) & (gaps <= self.longest_gap)

        earlier, is_comparable = _earlier_values(samples, points, gaps > 0)
        sums = np.add.reduceat(values, firsts)
        has_fallen = np.logical_or.reduceat(values < earlier, firsts) | (sums < np.roll(sums, 1))
        # It began after its last sample, or so lately that any earlier sample would be held.
        has_begun = (ages > 0) & (ages + _START_ERROR < np.where(gaps, gaps, self.longest_gap))
        is_delta = samples["form"][firsts] != Form.TOTAL
        is_whole = is_delta | has_begun | has_fallen

        spans = np.where(has_begun | (is_delta & (ages > 0)), ages, gaps)
        spans *= is_whole | is_comparable
        # A delta whose interval is unknown still counts, at its own time.
        spans = np.maximum(spans, is_delta)[points]
        amounts = np.where(is_whole[points], values, values - earlier) * (spans > 0)
        amounts *= np.where(samples["form"] == Form.RATE, spans / 1e6, 1.0)
        return Increases(samples, amounts, spans)


def _repeats(column: np.ndarray) -> np.ndarray:
    """Which rows are the same as the row before."""
    return np.append(False, column[1:] == column[:-1])[: len(column)]


def _in_order(samples: np.ndarray) -> np.ndarray:
    """Sorted by counter, time and bucket, with a point's start first.

    If two senders give a counter a sample at the same time, the lower value is kept.
    """
    places = np.where(samples["form"] == Form.START, -np.inf, np.fmin(samples["upper"], np.inf))
    order = np.lexsort((samples["value"], places, samples["time"], samples["member"]))
    samples = samples[order]
    return samples[run_starts(samples["member"], samples["time"], places[order])]


def _without_starts(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The other samples, and for the first of each point the time since its start, or else 0."""
    is_start, ages = samples["form"] == Form.START, np.zeros(len(samples), np.int64)
    if not is_start.any():
        return samples, ages
    is_same_point = _repeats(samples["member"]) & _repeats(samples["time"])
    rows = np.flatnonzero(is_same_point & np.roll(is_start & (samples["value"] > 0), 1))
    ages[rows] = samples["time"][rows] - (samples["value"][rows - 1] // 1000).astype(np.int64)
    # In OTLP, a start at the point's own time means that the real one is unknown.
    return samples[~is_start], (ages * (ages > _START_ERROR))[~is_start]


def _earlier_values(
    samples: np.ndarray, points: np.ndarray, has_earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's value at the point before, and for each point whether that could be told.

    An exponential histogram adds buckets as values come, and merges neighbours when its scale
    falls. So each bucket is carried into the one of the next point that contains it, and a new
    bucket had 0. If one with a count lies in none, the two points cannot be compared.
    """
    edges, ranks = np.unique(samples["upper"], return_inverse=True)
    codes = points * len(edges) + ranks  # They are sorted, as the samples are.
    rows = np.flatnonzero(np.append(has_earlier[1:], False)[points] & (samples["value"] != 0))
    targets = np.searchsorted(codes, codes[rows] + len(edges)).clip(max=len(codes) - 1)
    fits = (points[targets] == points[rows] + 1) & (ranks[targets] >= ranks[rows])
    fits &= ~(samples["lower"][targets] > samples["lower"][rows])  # NaN, for no edge, fits.
    is_comparable = np.ones(len(has_earlier), bool)
    is_comparable[points[rows[~fits]] + 1] = False
    return np.bincount(targets[fits], samples["value"][rows[fits]], len(samples)), is_comparable


def rates(
    samples: Samples, first: int, stop: int, every: int, lookahead: int
) -> tuple[Results, int]:
    """Each group's summed rate per second in these windows, and the number of late increases.

    An increase is spread evenly over its span.
    """
    held, amounts, spans = samples.increases(stop * every + lookahead)
    rows = np.flatnonzero(spans)
    ends, slopes = held["time"][rows], amounts[rows] / spans[rows]
    # Without a start, what a counter had counted by its first sample is unknown, and so is what a
    # dead one counted after its last. So a new counter's first rate is extended back by one more
    # span, which keeps a rollout from looking like a dip.
    follows_first = _repeats(held["member"])[rows] & (spans[rows - 1] == 0)
    follows_first &= held["time"][rows - 1] == ends - spans[rows]
    starts = ends - spans[rows] * np.where(follows_first, 2, 1)

    owners, windows = ranges((starts // every).clip(min=first), (-(-ends // every)).clip(max=stop))
    window_ends = (windows + 1) * every
    overlaps = np.minimum(ends[owners], window_ends) - np.maximum(starts[owners], windows * every)
    is_prompt = ends[owners] < window_ends + lookahead
    shares = (slopes[owners] * overlaps * (1e6 / every))[is_prompt]
    found = totals(windows[is_prompt], held["group"][rows][owners][is_prompt], shares)

    first_ends = ((ends - spans[rows]) // every + 1) * every
    is_counted_now = (first * every <= ends) & (ends < stop * every)
    return found, int(np.count_nonzero(is_counted_now & (ends >= first_ends + lookahead)))
