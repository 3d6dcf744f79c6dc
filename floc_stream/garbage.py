"""Pausing Python's collector of cyclic garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

_lock = RLock()
_pauses: list[bool] = []  # For each one under way: whether the collector ran when it began.


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pauses may overlap, in any threads. The collector goes on when the last has ended."""
    with _lock:
        was_enabled = gc.isenabled()
        gc.disable()
        _pauses.append(was_enabled)
    try:
        yield
    finally:
        with _lock:
            if _pauses.pop():
                gc.enable()
