"""One measure of the observations in each open window and group."""

import numpy as np

from floc_stream.engine.naming import Form
from floc_stream.engine.rollups import quantiles
from floc_stream.engine.rollups.cells import Cells
from floc_stream.engine.rollups.counters import SAMPLE, Samples, rates
from floc_stream.engine.rollups.results import Results, run_starts
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.series import Series

ROUTE = np.dtype(
    [
        ("group", "i8"),  # NO_GROUP if the measure does not take the member.
        ("member", "i8"),
        ("lower", "f8"),
        ("upper", "f8"),  # NaN unless it is a histogram's bucket.
        ("form", "i1"),
        ("is_record", "?"),
    ]
)
"""Where one member's observations go: its group, its counter's hash, and any Bucket's edges."""

NO_GROUP = -1
_MIN_STALE_GAP = 300 * 10**6  # Prometheus too takes a series for gone after five minutes.


class Measure:
    def __init__(self, rollup: Rollup) -> None:
        self._rollup, self._quantile = rollup, rollup.quantile
        self._cells = Cells()
        self._samples = Samples(max(_MIN_STALE_GAP, 2 * rollup.every, rollup.lookahead))
        self.late_increases = 0
        """How many counter increases ended in a sample that came after their window had closed."""

    def __len__(self) -> int:
        return len(self._cells) + len(self._samples)

    @property
    def lookback(self) -> int:
        """How long before a window the samples can lie that it depends on."""
        if self._rollup.measure == "rate":
            # It takes one more gap to know whether a counter is new.
            return 2 * self._samples.longest_gap
        return 0 if self._quantile is None else self._samples.longest_gap

    def takes(self, member: Series, form: Form) -> bool:
        """Whether the measure applies: buckets give quantiles, and counters a rate or a count."""
        if member.bucket:
            return self._quantile is not None
        if self._rollup.measure == "rate":
            return form != Form.NONE
        return form != Form.START and (member.kind != "counter" or self._rollup.measure == "count")

    def held_groups(self) -> np.ndarray:
        return np.concatenate([self._cells.held["group"], self._samples.held["group"]])

    def earliest_window(self) -> int | None:
        every = self._rollup.every
        windows = np.concatenate([self._cells.held["window"], self._samples.held["time"] // every])
        return int(windows.min()) if len(windows) else None

    def add(
        self,
        routes: np.ndarray,
        members: np.ndarray,
        times: np.ndarray,
        values: np.ndarray,
        partition: int,
    ) -> None:
        """`members` holds each observation's row in `routes`."""
        is_usable = np.isfinite(values)
        if self._rollup.measure == "count":
            is_usable |= routes["is_record"][members]
        is_counter = ~np.isnan(routes["upper"]) | (self._rollup.measure == "rate")
        if is_counter.any():
            rows = np.flatnonzero(is_usable & is_counter[members])
            samples = np.empty(len(rows), SAMPLE)
            samples["time"], samples["value"] = times[rows], values[rows]
            for name in ("member", "group", "lower", "upper", "form"):
                samples[name] = routes[name][members[rows]]
            self._samples.add(samples)
            is_usable[rows] = False
        if not is_usable.all():
            members, times, values = members[is_usable], times[is_usable], values[is_usable]
        bins = (
            np.zeros(len(values), np.int64) if self._quantile is None else quantiles.bins_of(values)
        )
        windows, groups = times // self._rollup.every, routes["group"][members]
        self._cells.add(windows, groups, bins, np.require(values, float, ["C", "W"]), partition)

    def close(self, first: int, stop: int) -> Results:
        """The values of the windows from `first` to before `stop`. Earlier ones are dropped."""
        rollup, cells = self._rollup, self._cells.take_before(stop)
        cells = cells[cells["window"] >= first]
        if rollup.measure == "rate":
            found, late = rates(self._samples, first, stop, rollup.every, rollup.lookahead)
            self.late_increases += late
        elif self._quantile is not None:
            of_histograms = quantiles.from_histograms(self._samples, first, stop, rollup.every)
            bins = np.concatenate([quantiles.from_cells(cells), of_histograms])
            found = quantiles.quantiles(bins, self._quantile)
        else:
            found = _aggregate(cells, rollup.measure)
        self._samples.drop_before(stop * rollup.every - self.lookback)
        return found


def _aggregate(cells: np.ndarray, measure: str) -> Results:
    """Combine the partitions' cells into a count, sum, mean, min or max per window and group."""
    starts = run_starts(cells["window"], cells["group"])
    combine = {"min": np.minimum, "max": np.maximum}.get(measure, np.add)
    field = {"count": "records", "mean": "sum"}.get(measure, measure)
    with np.errstate(over="ignore", invalid="ignore"):
        values = combine.reduceat(cells[field], starts)
    if measure == "mean":
        values /= np.add.reduceat(cells["values"], starts)
    return Results(cells["window"][starts], cells["group"][starts].astype(np.int64), values)
