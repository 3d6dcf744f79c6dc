"""The unit and the metric of each sampled series, as they would be read under a context's flags."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from floc_stream.engine.naming import UNNAMED, Naming
from floc_stream.engine.series import Label
from floc_stream.formats.inference.context.sample import Sample
from floc_stream.formats.values import to_key

Unit = tuple[Label, ...]

_SEPARATORS, _MOST_PARTS = "/.:_- ", 4


class Name(NamedTuple):
    unit: Unit
    metric: str
    is_spare: bool = False


class Reading(NamedTuple):
    """One way to read the sampled series' names."""

    names: list[Name]
    pattern: str | None
    """The --label-pattern that it takes."""


def is_topic(naming: Naming) -> bool:
    """A file's reader labels its keys itself, so only a topic's naming has to tell units."""
    return naming.unit_names != "none"


def names_of(sample: Sample, naming: Naming) -> Reading:
    """Names such as `l1/p7/flow` or `p7_flow` get a label for each part, if they have none."""
    keys, fields = [key for key, _ in sample.ids], [field for _, field in sample.ids]
    series, sizes = list(map(naming.series, keys)), _sizes(sample)
    # In a wide table each column names its own unit, though a column of words may have been taken
    # for a key. That label then ends as other columns do.
    labels = {label for each in series for label in each.labels}
    if any(fields) and set(map(_ending, labels)) <= set(map(_ending, fields)):
        own = [each.metric if labels else each.name for each in series]
        columns = [field or name for field, name in zip(fields, own, strict=True)]
        if _pattern_of(columns, sizes):
            keys, fields = list(map(to_key, columns)), [""] * len(columns)
            series = list(map(naming.series, keys))
    pattern = None
    if not naming.pattern and all(text == s.name for s in series for text in s.labels.values()):
        pattern = _pattern_of([each.name for each in series], sizes)
    if pattern == "{part1}/{metric}" and not any(each.labels for each in series):
        pattern = None  # Such names are split that way as it is.
    if pattern:
        series = list(map(replace(naming, pattern=pattern).series, keys))
    # Keys such as `p7` are units and not metrics, if each comes with spare fields of its own.
    owners = {each for each, field in zip(series, fields, strict=True) if field}
    owners = {each for each in owners if not each.unit}
    names = [
        Name((("", each.name),), field or UNNAMED, bool(field))
        if len(owners) > 1 and each in owners
        else Name(each.unit, field or each.metric, bool(field))
        for each, field in zip(series, fields, strict=True)
    ]
    return Reading(names, pattern)


def as_long_table(sample: Sample, names: list[Name], naming: Naming) -> Reading | None:
    """Where all series have one metric, the names if a label such as `tag` told the real ones.

    That is the label that best explains the size of the series' readings.
    """
    labels = [dict(each.unit) for each in names]
    parts = naming.key_labels or ("",)
    shared = sorted(set.intersection(*map(set, labels)))
    # A table's reader finds that label itself, and a topic needs a pattern. A tag will not do.
    if is_topic(naming):
        shared = [name for name in shared if name in parts and not naming.pattern]
    else:
        shared = [n for n in shared if n and f",{n}=".encode() not in next(iter(sample.ids))[0]]
    if len({each.metric for each in names if not each.is_spare}) > 1 or not shared:
        return None
    sizes = np.where([each.is_spare for each in names], np.nan, _sizes(sample))
    label = min(shared, key=lambda name: _unexplained(sizes, [each[name] for each in labels]))
    pattern = "/".join("{metric}" if part == label else "*" for part in parts)
    long = [
        Name(
            tuple(pair for pair in each.unit if pair[0] != label),
            each.metric if each.is_spare else own[label],
        )
        for each, own in zip(names, labels, strict=True)
    ]
    return Reading(long, pattern if is_topic(naming) else None)


def _ending(name: str) -> str:
    return re.split(f"[{re.escape(_SEPARATORS)}]", name)[-1]


def _pattern_of(names: list[str], sizes: np.ndarray) -> str | None:
    """A pattern under which the names are a grid of units by metrics, with the metric last."""
    for separator in _SEPARATORS:
        for depth in range(min(_MOST_PARTS, *(name.count(separator) for name in names)), 0, -1):
            metrics = [name.split(separator, depth)[-1] for name in names]
            units = list(map(str.removesuffix, names, metrics))
            counts = len(set(units)), len(set(metrics))
            is_grid = min(counts) > 1 and math.prod(counts) <= 1.5 * len(set(names))
            if is_grid and _unexplained(sizes, metrics) < _unexplained(sizes, units):
                return "".join(f"{{part{n + 1}}}{separator}" for n in range(depth)) + "{metric}"
    return None


def _sizes(sample: Sample) -> np.ndarray:
    """The mean logarithm of each series' readings, in which like metrics agree."""
    series, _, values = sample.columns()
    sums = np.bincount(series, np.log1p(np.abs(values)), len(sample.ids))
    return np.divide(sums, np.bincount(series, minlength=len(sample.ids)))


def _unexplained(sizes: np.ndarray, texts: list[str]) -> float:
    """The variance of the sizes among the series that have the same text."""
    is_known = ~np.isnan(sizes)
    distinct, groups = np.unique(np.array(texts)[is_known], return_inverse=True)
    errors = sizes[is_known] - (np.bincount(groups, sizes[is_known]) / np.bincount(groups))[groups]
    freedom = len(errors) - len(distinct)
    return float(errors @ errors) / freedom if freedom else math.inf
