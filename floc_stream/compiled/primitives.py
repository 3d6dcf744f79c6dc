"""Operations that `lean` turns into single machine instructions, here as plain Python."""

from typing import Any

import numpy as np


def word_at(data: np.ndarray, offset: int) -> int:
    """Eight bytes as one little-endian number. The caller makes sure that there are eight."""
    word = np.int64(0)
    for byte in range(8):
        word |= np.int64(data[offset + byte]) << np.int64(8 * byte)
    return int(word)


def prefetch(row: Any) -> None:
    """Ask the processor to bring a row into its cache. It changes no result."""
