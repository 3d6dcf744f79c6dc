"""The form in which every kind of file hands over its cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import pyarrow as pa

Table = Mapping[int, pa.Array]
"""Columns by their index in the header. Text is trimmed, and never null."""


class WholeFile(Protocol):
    def __call__(self, indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        """Read some columns anew, as text, for a question that only later rows can settle.

        If `waits` is false, it stops at the last row that an open pipe has brought so far.
        """
