"""What a checkpoint stores of a gathering stage, so that a replay restores what it held."""

import zlib

import msgspec

from floc_stream.engine.state import NewerFormatError

_VERSION = 1

LastRecord = tuple[int, int]
"""The offset and the Kafka timestamp of a partition's latest record that was read."""


class LaneMark(msgspec.Struct, frozen=True, kw_only=True):
    """How far a stage has got in one partition."""

    resume: int
    """Every observation below this offset has been released."""
    published: int
    """The dead letters below this offset are published."""
    sent: bytes = zlib.compress(b"")
    """A compressed bit for each observation from `resume` on, set if the merge sent it early."""
    witness: LastRecord | None = None


class ProgressMark(msgspec.Struct, frozen=True, array_like=True):
    """A partition's progress as it was at the offset where its replay starts."""

    progress: tuple[int, ...]
    """The fields of WATERMARK."""
    is_cut: bool


class RollupsMark(msgspec.Struct, frozen=True, kw_only=True):
    version: int = _VERSION
    lanes: list[ProgressMark]
    windows: bytes
    """Compressed MessagePack: each rollup's WindowsMark, by its definition."""

    def __post_init__(self) -> None:
        if self.version > _VERSION:
            raise NewerFormatError(None)
