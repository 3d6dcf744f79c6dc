"""A detector's state as named sections, each with a version, and the table that lists them.

The sections are the fields of a method's `state_dtype`. A stored state is the header, the number
of sections, an ENTRY for each, and then their bytes in that order.
"""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    section: str
    version: int


LAYOUTS = (
    Layout("fit", 1),
    Layout("bins", 1),
    Layout("core", 1),
    Layout("scales", 1),
    Layout("cycle", 1),
    Layout("slots", 1),
    Layout("core", 2),
    Layout("counter", 1),
    Layout("story", 1),
    Layout("ladder", 1),
    Layout("calendar", 1),
    Layout("growth", 1),
    Layout("day", 1),
    Layout("week", 1),
    Layout("signs", 1),
    Layout("pulse", 1),
    Layout("pending", 1),
    Layout("fleet", 1),
    Layout("core", 3),
    Layout("band", 1),
    Layout("alarm", 1),
    Layout("changes", 1),
    Layout("scales", 2),
    Layout("checks", 1),
    Layout("cadence", 1),
    Layout("latest", 1),
)
"""Every layout that was ever stored. Its place here is its stored code, so only append.

To change a section, append its next version, and give the last one an entry in `migrations.py`.
"""

ENTRY = np.dtype([("code", "u1"), ("size", "<u2")])

Contents = list[tuple[Layout, int]]
"""Each section's layout and its size in bytes."""


def newest(section: str) -> Layout:
    return max(layout for layout in LAYOUTS if layout.section == section)


def contents_of(state_dtype: np.dtype) -> Contents:
    return [(newest(name), state_dtype[name].itemsize) for name in state_dtype.names or ()]


def encode_table(contents: Contents) -> bytes:
    entries = np.array([(LAYOUTS.index(layout), size) for layout, size in contents], ENTRY)
    return bytes([len(entries)]) + entries.tobytes()


def table_size(body: bytes) -> int:
    """`body` is all that follows the header."""
    return 1 + ENTRY.itemsize * body[0] if body else 1


def with_section(body: bytes, section: str, content: bytes) -> bytes:
    """Append one that no method has. Loading a state passes over it."""
    entry, size = encode_table([(newest(section), len(content))])[1:], table_size(body)
    return bytes([body[0] + 1]) + body[1:size] + entry + body[size:] + content


def last_section(body: bytes, section: str) -> bytes | None:
    """What `with_section` appended, if it did."""
    end = table_size(body)
    ((code, size),) = np.frombuffer(body[end - ENTRY.itemsize : end], ENTRY).tolist()
    return body[len(body) - size :] if code == LAYOUTS.index(newest(section)) else None
