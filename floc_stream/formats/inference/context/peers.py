"""Finding like units that move together, and the labels that group them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from floc_stream.engine.naming import UNNAMED
from floc_stream.formats.inference.context.mode import Runs
from floc_stream.formats.inference.context.names import Unit
from floc_stream.formats.inference.context.units import Field, quantile

_LEAST_PEERS, _MOST_COMPARED, _MOST_LABELS = 3, 200, 8
_FEW_WINDOWS = 300  # Far apart, so that noise does not hide what moves slowly.
_LEAST_MOVES = 15  # That two units have in common.
_TOGETHER = 0.15  # The least correlation of two peers' moves.
_SURE = 5.0  # The standard errors by which a mean correlation must exceed 0.
_NEARLY = 0.85  # Fewer labels are preferred, if they give this share of the best correlation.
# The factor by which like columns may differ in level and in spread. A few might be near each
# other by chance, so they must be nearer.
_ALIKE, _FEW_ALIKE, _FEW_COLUMNS = 1.7, 1.2, 8
_OPPOSITE = -0.5  # Like columns are never correlated below this.


class _Pairs(NamedTuple):
    """For each two units: the correlation of their moves, and how many of those it is from."""

    correlations: np.ndarray
    counts: np.ndarray

    def within(self, groups: np.ndarray) -> float:
        """The mean correlation within groups; 0 if chance explains it, or groups are too small."""
        is_peer = groups[:, None] == groups
        known = np.triu(is_peer & ~np.isnan(self.correlations), 1)
        if not known.any() or (is_peer.sum(axis=1) >= _LEAST_PEERS).mean() <= 0.5:
            return 0.0
        mean = np.average(self.correlations[known], weights=self.counts[known])
        return float(mean) if mean * np.sqrt(self.counts[known].sum()) > _SURE else 0.0


def find_groups(units: list[Unit], fields: list[Field], runs: Runs) -> tuple[str, ...] | None:
    """The labels for --by, which may be none. None if most sensors have no like ones."""
    sensors = [field for field in fields if field.is_sensor]
    shared = [field for field in sensors if len(field.units) >= _LEAST_PEERS]
    if 2 * sum(len(f.units) for f in shared) <= sum(len(f.units) for f in sensors):
        return None
    tables = []
    for field in shared:
        levels = np.where(runs(field.units), field.levels, np.nan)
        pairs = _pairs(levels[:, :: levels.shape[1] // _FEW_WINDOWS + 1])
        tables.append((field.units[:_MOST_COMPARED], pairs))
    labels = list(map(dict, units))
    names = sorted({name for each in labels for name in each if name})
    names = [name for name in names if len({each.get(name) for each in labels}) > 1][:_MOST_LABELS]
    scores = {}
    for by in [(), *combinations(names, 1), *combinations(names, 2)]:
        numbers: dict[tuple[str | None, ...], int] = {}
        groups = np.array([numbers.setdefault(tuple(map(u.get, by)), len(numbers)) for u in labels])
        each = sorted((pairs.within(groups[rows]) for rows, pairs in tables), reverse=True)
        # Some metrics of like units have nothing in common, so the better half of them decide.
        scores[by] = float(np.mean(each[: (len(each) + 1) // 2]))
    if (best := max(scores.values())) < _TOGETHER:
        return None
    fitting = [by for by, score in scores.items() if score >= _NEARLY * best]
    by = min(fitting, key=lambda by: (len(by), -scores[by]))
    # Where the metric has no name, the supposed units may be the metrics of one.
    is_doubtful = not by and shared[0].name in ("", UNNAMED)
    return None if is_doubtful and not are_alike(shared[0].levels) else by


def are_alike(levels: np.ndarray) -> bool:
    """Whether rows, such as a wide table's columns, are like units and not one unit's metrics.

    Those may move together too, but they differ in level or in spread. So where these agree, a
    slight correlation is enough.
    """
    if len(levels) < _LEAST_PEERS:
        return False
    sizes = quantile(np.abs(levels), 0.75), quantile(levels, 0.9) - quantile(levels, 0.1)
    factor = _FEW_ALIKE if len(levels) < _FEW_COLUMNS else _ALIKE
    is_near = np.all([np.abs(np.log(s / np.median(s))) <= np.log(factor) for s in sizes], axis=0)
    pairs = _pairs(levels)
    may_be_faulty = max(0.15 * len(levels), len(levels) > _LEAST_PEERS)
    if (~is_near).sum() > may_be_faulty or (pairs.correlations < _OPPOSITE).any():
        return False
    few = _pairs(levels[:, :: levels.shape[1] // _FEW_WINDOWS + 1])
    return any(each.within(np.zeros(len(each.counts))) for each in (pairs, few))


def _pairs(levels: np.ndarray) -> _Pairs:
    """Moves are compared and not levels, since any two levels that wander are correlated."""
    moves = np.diff(levels[:_MOST_COMPARED])
    is_known = (~np.isnan(moves)).astype(float)
    # Large moves are capped, so that a few of them do not decide.
    moves = np.nan_to_num(np.tanh(moves / (2 * quantile(np.abs(moves), 0.75)[:, None])))
    squares, counts = moves**2 @ is_known.T, is_known @ is_known.T
    correlations = moves @ moves.T / np.sqrt(squares * squares.T)
    return _Pairs(np.where(counts >= _LEAST_MOVES, correlations, np.nan), counts)
