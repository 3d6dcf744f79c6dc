"""Which columns name the series. All of the file decides, so the rows' order plays no part."""

from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum, auto
from functools import cache

import numpy as np
import pyarrow as pa

from floc_stream.files.tables.cells import Table

_MOST_ROWS = 1 << 20
_STRETCH_BITS = 28  # Of a longer file, stretches of 2**28 microseconds are kept or dropped whole.
_MIX = np.int64(-0x61C8864680B583EB)
_TIME = -1
# How often a column's text changes from one row to the next in time.
_TAKES_TURNS, _STAYS = 0.8, 0.2


class Likelihood(IntEnum):
    """That a column names the series, by its name and its first cells."""

    KEY = auto()
    NAMED = auto()
    SCOPE = auto()
    TEXT = auto()
    STATUS = auto()
    WHOLE = auto()


class KeySurvey:
    """A column is part of the name if series that run at the same time differ in it."""

    def __init__(
        self,
        candidates: Mapping[int, Likelihood],
        tables: Iterable[Table],
        times_of: Callable[[Table], np.ndarray] | None,
    ) -> None:
        self._candidates, self._has_times = candidates, times_of is not None
        self._columns = dict(
            zip([_TIME, *candidates], _codes(candidates, tables, times_of), strict=True)
        )
        self._rows = len(self._columns[_TIME])
        self._count = cache(lambda places: len(np.unique(self._combined(places))))

    def choose(self, is_long: bool) -> list[int]:
        """`is_long` says that one column holds all values, so that another should name them."""
        chosen = self._of(Likelihood.KEY)[:1]
        if not chosen:
            for place in self._of(Likelihood.NAMED, Likelihood.SCOPE):
                is_sole = not chosen and self._candidates[place] is Likelihood.NAMED
                if is_sole or (self._repeats(*chosen, place) and self._adds(chosen, place)):
                    chosen.append(place)
        texts = [p for p, each in self._candidates.items() if each < Likelihood.WHOLE]
        while self._has_times and (parallel := self._parallel(chosen, texts)) is not None:
            chosen.append(parallel)
        if not chosen:
            for place in self._of(Likelihood.TEXT):
                is_name = self._repeats(place) and not self._is_status(place, is_long)
                if is_name and self._adds(chosen, place):
                    chosen.append(place)
        return sorted(chosen)

    def times_repeat(self, chosen: list[int]) -> bool:
        return self._has_times and self._distinct(*chosen, _TIME) < 0.75 * self._rows

    def numbered(self, chosen: list[int]) -> list[int]:
        """Columns of whole numbers that tell the rows of one time apart. A reading can, too."""
        if not self.times_repeat(chosen):
            return []
        wholes = self._of(Likelihood.WHOLE)
        return [p for p in wholes if self._repeats(p) and not self.times_repeat([*chosen, p])]

    def doubtful(self, chosen: list[int]) -> list[int]:
        """Columns that were left out, though their text keeps changing within a series."""
        left = [
            p
            for p in self._of(Likelihood.NAMED, Likelihood.SCOPE, Likelihood.TEXT)
            if p not in chosen
        ]
        return [p for p in left if self._repeats(*chosen, p) and self._changes(chosen, p) > _STAYS]

    def constant(self, chosen: list[int]) -> list[int]:
        """Likely parts of a name that were left out because they add nothing to it."""
        named = self._of(Likelihood.NAMED, Likelihood.SCOPE)
        return [p for p in named if p not in chosen and not self._adds(chosen, p)]

    def _of(self, *wanted: Likelihood) -> list[int]:
        return [p for each in wanted for p in self._candidates if self._candidates[p] is each]

    def _adds(self, chosen: list[int], place: int) -> bool:
        return not chosen or self._distinct(*chosen, place) > self._distinct(*chosen)

    def _repeats(self, *places: int) -> bool:
        is_one_round = self._has_times and self._distinct(_TIME) <= 2 < self._rows
        return is_one_round or self._distinct(*places) <= max(0.75 * self._rows, 2)

    def _parallel(self, chosen: list[int], texts: list[int]) -> int | None:
        """A column whose values share times within a series, or take turns."""
        left = [p for p in texts if p not in chosen and self._repeats(*chosen, p)]
        moments = self._distinct(*chosen, _TIME)
        # Where times are merely coarse, no columns tell most rows of one time apart.
        if left and 2 * (self._distinct(*chosen, *left, _TIME) - moments) > self._rows - moments:
            gains = {p: self._distinct(*chosen, p, _TIME) - moments for p in left}
            best = max(left, key=lambda p: (gains[p], -self._candidates[p]))
            if gains[best] > 0.02 * moments:
                return best
        likely = [p for p in left if self._candidates[p] < Likelihood.STATUS]
        return next((p for p in likely if self._changes(chosen, p) > _TAKES_TURNS), None)

    def _is_status(self, place: int, is_long: bool) -> bool:
        """Whether its values come and go along one series, where names would not."""
        changes = self._changes([], place)
        if not self._has_times or round(changes * (self._rows - 1)) < self._distinct(place):
            return False
        steps = np.diff(np.sort(self._columns[_TIME]))
        is_one_clock = np.median(steps) > 0 and (steps == np.median(steps)).mean() > 0.9
        return changes < _STAYS or (is_one_clock and not is_long)

    def _changes(self, chosen: list[int], place: int) -> float:
        series, cells = self._combined(chosen), self._columns[place]
        order = np.lexsort((cells, self._columns[_TIME], series))
        is_within = np.diff(series[order]) == 0
        return float((np.diff(cells[order]) != 0)[is_within].sum() / max(is_within.sum(), 1))

    def _distinct(self, *places: int) -> int:
        return self._count(frozenset(places))

    def _combined(self, places: Iterable[int]) -> np.ndarray:
        code = np.zeros(self._rows, np.int64)
        for place in sorted(places):
            code = code * _MIX + self._columns[place]
        return code


def _codes(
    places: Iterable[int], tables: Iterable[Table], times_of: Callable[[Table], np.ndarray] | None
) -> np.ndarray:
    """The rows' times, and a hash of each of their cells."""
    places = list(places)
    kept, highest = np.empty((1 + len(places), 0), np.int64), np.iinfo(np.int64).max
    for table in tables:
        cells = [_hashes(table[place]) for place in places]
        times = times_of(table) if times_of else np.zeros_like(cells[0])
        readable = times > np.iinfo(np.int64).min
        kept = np.hstack([kept, np.array([times, *cells])[:, readable]])
        if kept.shape[1] > _MOST_ROWS:
            draws = (kept[0] >> _STRETCH_BITS) * _MIX
            highest = min(highest, np.partition(draws, _MOST_ROWS)[_MOST_ROWS])
            kept = kept[:, draws <= highest][:, -2 * _MOST_ROWS :]
    return kept


def _hashes(cells: pa.Array) -> np.ndarray:
    coded = cells.dictionary_encode()
    return np.array(list(map(hash, coded.dictionary.to_pylist())), np.int64)[
        coded.indices.to_numpy()
    ]
