"""The increases and rates of counters, allowing for each counter's resets.

A counter's samples may arrive through several partitions, so they are held, and sorted when a
window closes. A window's result depends only on the samples near it. So nothing is kept of a
counter that has gone, and a replay of those samples restores everything.
"""

import numpy as np

from floc_stream.engine.rollups.results import Results, ranges, totals

SAMPLE = np.dtype(
    [
        ("member", "i8"),  # A hash of its name.
        ("time", "i8"),
        ("value", "f8"),
        ("group", "i8"),
        ("lower", "f8"),  # This field and the next two are those of Bucket. NaN stands for None.
        ("upper", "f8"),
        ("is_delta", "?"),
    ]
)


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

    def increases(self, until: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples before `until`, sorted by counter and time, with their increases and gaps.

        The gap is the time since the counter's last sample, and 0 if there is none.
        """
        samples = self.held[self.held["time"] < until]
        samples = samples[np.lexsort((samples["value"], samples["time"], samples["member"]))]
        is_same = np.append(False, np.diff(samples["member"]) == 0)[: len(samples)]
        # If two senders give a counter a sample at the same time, the lower value is kept.
        is_copy = is_same & (np.diff(samples["time"], prepend=0) == 0)
        samples, is_same = samples[~is_copy], is_same[~is_copy]
        gaps = np.diff(samples["time"], prepend=0)
        gaps *= is_same & (gaps <= self.longest_gap)
        increases = np.diff(samples["value"], prepend=0.0)
        increases = np.where(increases < 0, samples["value"], increases) * (gaps > 0)
        return samples, np.where(samples["is_delta"], samples["value"], increases), gaps


def rates(
    samples: Samples, first: int, stop: int, every: int, lookahead: int
) -> tuple[Results, int]:
    """Each group's summed rate per second in these windows, and the number of late increases.

    An increase is spread evenly over the time since the counter's previous sample.
    """
    held, increases, gaps = samples.increases(stop * every + lookahead)
    rows = np.flatnonzero(gaps)
    ends, slopes = held["time"][rows], increases[rows] / gaps[rows]
    # What a counter had counted by its first sample is unknown, and so is what a dead one counted
    # after its last. So a new counter's first rate is extended back by one more gap, which keeps a
    # rollout from looking like a dip.
    starts = ends - gaps[rows] * np.where(gaps[rows - 1] == 0, 2, 1)

    owners, windows = ranges((starts // every).clip(min=first), (-(-ends // every)).clip(max=stop))
    window_ends = (windows + 1) * every
    overlaps = np.minimum(ends[owners], window_ends) - np.maximum(starts[owners], windows * every)
    is_prompt = ends[owners] < window_ends + lookahead
    shares = (slopes[owners] * overlaps * (1e6 / every))[is_prompt]
    found = totals(windows[is_prompt], held["group"][rows][owners][is_prompt], shares)

    first_ends = ((ends - gaps[rows]) // every + 1) * every
    is_counted_now = (first * every <= ends) & (ends < stop * every)
    return found, int(np.count_nonzero(is_counted_now & (ends >= first_ends + lookahead)))
