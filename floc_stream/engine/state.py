"""The header of a series' stored state, and the errors of reading a state.

A stored state is this header followed by the detector's sections. All of it is little-endian.
"""

import struct
import zlib
from contextlib import suppress
from functools import cache

import numpy as np

from floc_stream.detection.method import Method
from floc_stream.engine.sections import SECTION_FORMATS, newest, table_size
from floc_stream.engine.series import Series
from floc_stream.errors import FlocError, InputError

FORMAT_VERSION = 4

_ENTRY = struct.Struct("<BH")  # As `sections.ENTRY`, but quicker for one entry at a time.

HEADER = np.dtype(
    [
        ("version", "<u2"),
        ("late_run", "<u2"),  # Late records since the last accepted one.
        ("shape", "<u4"),  # A hash of the settings that the detector's state was built under.
        ("next_offset", "<i8"),  # The input's records before this position have been applied.
        ("count", "<i8"),  # Accepted records.
        ("time", "<i8"),  # The latest trusted event time.
        ("stray_time", "<i8"),  # The previous record's time, if it was late or far ahead.
        ("interval", "<f4"),  # The typical time between records.
        ("owner_tag", "<u4"),  # What its owner passed with the latest record, for its own use.
    ]
)


class NewerFormatError(FlocError):
    def __init__(self, version: int | None) -> None:
        """`version` is None where only one of a state's sections is newer."""
        found = "a section that is newer" if version is None else f"format version {version}"
        super().__init__(
            f"the stored state has {found}, and this floc-stream reads up to "
            f"version {FORMAT_VERSION}; it was left untouched. Run the newer release again"
        )


class DamagedStateError(InputError):
    """A state's bytes do not match its format."""


def shape_code(method: Method, context: str = "") -> int:
    """The header's `shape` for this method's states."""
    return zlib.crc32((method.shape + context).encode())


def check_version(state: bytes) -> None:
    version = int.from_bytes(state[:2], "little")
    if version > FORMAT_VERSION:
        raise NewerFormatError(version)


def headers_of(states: list[bytes]) -> np.ndarray:
    """Parse each state's header. A state that is too short is padded with zeros."""
    size = HEADER.itemsize
    return np.frombuffer(b"".join(state[:size].ljust(size, b"\0") for state in states), HEADER)


def with_last_section(state: bytes, section: str, content: bytes) -> bytes:
    """Append a section that belongs to no detection method. Loading the state skips it."""
    start = HEADER.itemsize
    end = start + table_size(state[start : start + 1])
    entry = _ENTRY.pack(_code_of(section), len(content))
    count = bytes([state[start] + 1])
    return b"".join([state[:start], count, state[start + 1 : end], entry, state[end:], content])


def section_of(state: bytes, section: str) -> bytes | None:
    """The bytes of a state's `section`, in any format. A version 1 state has no sections."""
    start, end = HEADER.itemsize, len(state)
    table_end = start + table_size(state[start : start + 1])
    if table_end > end or state[0] < 2:
        return None
    # The sections that are asked for are among the last.
    for position in range(table_end - _ENTRY.size, start, -_ENTRY.size):
        code, size = _ENTRY.unpack_from(state, position)
        if code < len(SECTION_FORMATS) and SECTION_FORMATS[code].section == section:
            return state[end - size : end]
        end -= size
    return None


def with_stored_labels(key: bytes, state: bytes) -> bytes:
    """The Series that a state stores. If it has none, or a damaged one, the plain name."""
    with suppress(ValueError):
        if packed := section_of(state, "series"):
            return Series.unpack(key, packed)
    return bytes(key)


@cache
def _code_of(section: str) -> int:
    return SECTION_FORMATS.index(newest(section))
