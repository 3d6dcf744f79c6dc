"""The unit and the metric of each sampled series, as they would be read under a context's flags."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from floc_stream.engine.naming import UNNAMED, Naming
from floc_stream.engine.series import Label
from floc_stream.formats.inference.context.sample import Sample

Unit = tuple[Label, ...]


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
    """Names such as `l1/p7/flow`, which have no labels, are given one for each part."""
    series = [naming.series(key) for key, _ in sample.ids]
    depths, pattern = {each.count(b"/") for each in series}, None
    is_plain = not naming.pattern and all(
        not each.labels and each.name.rpartition("/")[2] == each.metric for each in series
    )
    if is_plain and len(depths) == 1 and (depth := min(depths)) > 1:
        pattern = "".join(f"{{part{number + 1}}}/" for number in range(depth)) + "{metric}"
        series = list(map(replace(naming, pattern=pattern).series, series))
    # Keys such as `p7` are units and not metrics, if each comes with spare fields of its own.
    owners = {each for each, (_, field) in zip(series, sample.ids, strict=True) if field}
    owners = {each for each in owners if not each.unit}
    names = [
        Name((("", each.name),), field or UNNAMED, bool(field))
        if len(owners) > 1 and each in owners
        else Name(each.unit, field or each.metric, bool(field))
        for each, (_, field) in zip(series, sample.ids, strict=True)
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
    series, _, values = sample.columns()
    sums, counts = (np.bincount(series, w, len(names)) for w in (np.log1p(np.abs(values)), None))
    rows = [row for row, each in enumerate(names) if counts[row] and not each.is_spare]
    sizes = sums[rows] / counts[rows]

    def unexplained(label: str) -> float:
        texts, groups = np.unique([labels[row][label] for row in rows], return_inverse=True)
        errors = sizes - (np.bincount(groups, sizes) / np.bincount(groups))[groups]
        return float(errors @ errors + 1e-9) / max(len(rows) - len(texts), 1e-18)

    label = min(shared, key=unexplained)
    pattern = "/".join("{metric}" if part == label else "*" for part in parts)
    long = [
        Name(
            tuple(pair for pair in each.unit if pair[0] != label),
            each.metric if each.is_spare else own[label],
        )
        for each, own in zip(names, labels, strict=True)
    ]
    return Reading(long, pattern if is_topic(naming) else None)
