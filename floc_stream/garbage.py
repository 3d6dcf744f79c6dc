"""Pausing Python's collector of cyclic garbage."""

import gc
from contextlib import ContextDecorator
from threading import RLock

_lock = RLock()
_pauses: list[bool] = []  # For each one under way: whether the collector ran when it began.


class CollectorPause(ContextDecorator):
    """Pauses may overlap, in any threads. The collector goes on when the last has ended.

    It is no generator, since the end of one allocates. That would start the overdue collection
    in the very thread that had to be spared it.
    """

    def __enter__(self) -> None:
        with _lock:
            was_enabled = gc.isenabled()
            gc.disable()
            _pauses.append(was_enabled)

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        _lock.acquire()  # Leaving a `with` block allocates too.
        if _pauses.pop():
            gc.enable()
        _lock.release()
