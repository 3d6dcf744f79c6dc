"""The labels that series are grouped by: their own, or else the parts of their names."""

import re

from floc_stream.engine.series import Label, bounded_labels

_PART = "\0"  # Begins the name of a label that stands for a part of a series' name.
FLAT_NAME: Label = (_PART, "")
"""Shared by the series whose names have no parts, such as the columns of one file."""


def labels_of(key: str, own: dict[str, str]) -> tuple[Label, ...]:
    """The series' own labels, or if it has none, labels that are made from its name's parts."""
    if own:
        return bounded_labels(sorted(own.items()))
    parts = re.split("/" if "/" in key else r"[.:]", key, maxsplit=7)
    if len(parts) > 1:
        return bounded_labels([(f"{_PART}{position}", part) for position, part in enumerate(parts)])
    stem = re.split(r"[-_ ]", key)[0]
    # A name such as "pump-7" is one of many devices, not a column of a table.
    if re.search(r".-\d+$", key):
        return bounded_labels([(f"{_PART}stem", stem)])
    return bounded_labels([FLAT_NAME] if stem == key else [FLAT_NAME, (f"{_PART}stem", stem)])


def is_own(label: Label) -> bool:
    """True if the series came with this label, and False if it was made from the series' name."""
    return not label[0].startswith(_PART)


def scope_text(scope: tuple[Label, ...]) -> str:
    """Such as "line=l4", or "pump-7/*" for parts of names. Empty for all series."""
    if own := [f"{name}={value}" for name, value in filter(is_own, scope)]:
        return ", ".join(own)
    parts = {name[1:]: value for name, value in scope if name != _PART}
    if "stem" in parts:
        return f"{parts['stem']}*"
    positions = range(max(max(map(int, parts), default=0), 1) + 1)
    return "/".join(parts.get(str(position), "*") for position in positions) if parts else ""
