"""The form in which every kind of file hands over its cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import pyarrow as pa

Table = Mapping[int, pa.Array]
"""Columns by their place in the header. Text is trimmed, and never null."""


class WholeFile(Protocol):
    def __call__(self, places: Sequence[int], waits: bool = True) -> Iterator[Table]:
        """Read some columns anew, as text, for a question that only later rows can settle.

        Unless it `waits`, it ends with the rows that a pipe has brought so far.
        """
