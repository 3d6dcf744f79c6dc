"""The labels that series are grouped by: their own, or else the parts of their names."""

import hashlib
import re

Label = tuple[str, str]

_PART = "\0"  # Begins the name of a label that stands for a part of a series' name.
FLAT_NAME: Label = (_PART, "")
"""Shared by the series whose names have no parts, such as the columns of one file."""

# An incident holds several copies of its labels, and must fit in one Kafka record.
_LONGEST_TEXT, _MOST_CHARACTERS = 1024, 4096


def labels_of(key: str, own: dict[str, str]) -> tuple[Label, ...]:
    """The series' own labels, or if it has none, labels that are made from its name's parts."""
    if own:
        return _bounded(sorted(own.items()))
    parts = re.split("/" if "/" in key else r"[.:]", key, maxsplit=7)
    if len(parts) > 1:
        return _bounded([(f"{_PART}{position}", part) for position, part in enumerate(parts)])
    stem = re.split(r"[-_ ]", key)[0]
    # A name such as "pump-7" is one of many devices, not a column of a table.
    if re.search(r".-\d+$", key):
        return _bounded([(f"{_PART}stem", stem)])
    return _bounded([FLAT_NAME] if stem == key else [FLAT_NAME, (f"{_PART}stem", stem)])


def _bounded(labels: list[Label]) -> tuple[Label, ...]:
    """Long texts are shortened, and if there is still too much, the longest labels are left out."""
    labels = [(_shortened(name), _shortened(value)) for name, value in labels]
    characters, kept = 0, set()
    for label in sorted(labels, key=lambda label: len(label[0]) + len(label[1])):
        characters += len(label[0]) + len(label[1])
        if characters <= _MOST_CHARACTERS:
            kept.add(label)
    return tuple(label for label in labels if label in kept)


def _shortened(text: str) -> str:
    """Cut a long text, and add a digest so that two long texts stay distinct."""
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:200]}…{hashlib.sha256(text.encode()).hexdigest()[:12]}"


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
