"""What is stored of rollups, so that a replay gives the windows that are still open."""

import msgspec

from floc_stream.engine.state import NewerFormatError

_VERSION = 1


class ProgressMark(msgspec.Struct, frozen=True, array_like=True):
    """A partition's progress as it was at the offset where its replay starts."""

    progress: tuple[int, ...]
    """The fields of PROGRESS."""
    is_cut: bool


class StageMark(msgspec.Struct, frozen=True, kw_only=True):
    version: int = _VERSION
    lanes: list[ProgressMark]
    windows: bytes
    """Compressed MessagePack: each rollup's WindowsMark, by its definition."""

    def __post_init__(self) -> None:
        if self.version > _VERSION:
            raise NewerFormatError(None)
