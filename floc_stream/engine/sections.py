"""A detector's state as named sections, each with a version, and the table that lists them.

The sections are the fields of a method's `state_dtype`. A stored state is the header, the number
of sections, an ENTRY for each, and then their bytes in that order.
"""

from typing import NamedTuple

import numpy as np


class SectionFormat(NamedTuple):
    """One version of one section's bytes."""

    section: str
    version: int


SECTION_FORMATS = (
    SectionFormat("fit", 1),
    SectionFormat("bins", 1),
    SectionFormat("core", 1),
    SectionFormat("scales", 1),
    SectionFormat("cycle", 1),
    SectionFormat("slots", 1),
    SectionFormat("core", 2),
    SectionFormat("counter", 1),
    SectionFormat("story", 1),
    SectionFormat("ladder", 1),
    SectionFormat("calendar", 1),
    SectionFormat("growth", 1),
    SectionFormat("day", 1),
    SectionFormat("week", 1),
    SectionFormat("signs", 1),
    SectionFormat("heartbeat", 1),
    SectionFormat("pending", 1),
    SectionFormat("fleet", 1),
    SectionFormat("core", 3),
    SectionFormat("band", 1),
    SectionFormat("alarm", 1),
    SectionFormat("changes", 1),
    SectionFormat("scales", 2),
    SectionFormat("checks", 1),
    SectionFormat("cadence", 1),
    SectionFormat("previous", 1),
    SectionFormat("stuck", 1),
    SectionFormat("spike", 1),
    SectionFormat("spread", 1),
    SectionFormat("series", 1),
    SectionFormat("core", 4),
    SectionFormat("calendar", 2),
    SectionFormat("followed", 1),
    SectionFormat("heartbeat", 2),
    SectionFormat("outlier", 1),
    SectionFormat("in_context", 1),
    SectionFormat("context", 1),
    SectionFormat("load", 1),
    SectionFormat("angle", 1),
    SectionFormat("limit", 1),
    SectionFormat("warning", 1),
)
"""Every section format that was ever stored. Its index is its stored code, so only append.

To change a section, append its next version, and add the previous one to `migrations.py`.
"""

UNSTORED = "latest"
"""The one section that is only kept in memory."""

OFTEN_BLANK = ("growth", "alarm", "changes", "outlier", "in_context", "warning")
"""A quiet series has only zeros in these, and they are then left out of its stored state."""

ENTRY = np.dtype([("code", "u1"), ("size", "<u2")])

Contents = list[tuple[SectionFormat, int]]
"""Each section's format and its size in bytes."""


def newest(section: str) -> SectionFormat:
    """The current format of the section with this name."""
    return max(
        section_format for section_format in SECTION_FORMATS if section_format.section == section
    )


def contents_of(state_dtype: np.dtype) -> Contents:
    """The sections of a current state that has this dtype."""
    stored = [name for name in state_dtype.names or () if name != UNSTORED]
    return [(newest(name), state_dtype[name].itemsize) for name in stored]


def bytes_of(state_dtype: np.dtype, section: str) -> slice:
    """Where a state in memory holds a section."""
    assert state_dtype.fields is not None
    dtype, start = state_dtype.fields[section][:2]
    return slice(start, start + dtype.itemsize)


def encode_table(contents: Contents) -> bytes:
    entries = np.array(
        [(SECTION_FORMATS.index(section_format), size) for section_format, size in contents], ENTRY
    )
    return bytes([len(entries)]) + entries.tobytes()


def table_size(body: bytes) -> int:
    """The size in bytes of the table of sections. `body` is all that follows the header."""
    return 1 + ENTRY.itemsize * body[0] if body else 1
