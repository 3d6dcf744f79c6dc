"""Keeps compiled kernels on disk for as long as the source that they use is unchanged."""

import logging
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache

from floc_stream.compiled.lean.parts import CHECKS_BOUNDS
from floc_stream.compiled.lean.sources import source_digest

log = logging.getLogger(__name__)


@cache
def _announce(layer: str) -> None:
    log.info("compiling the %s code; this happens once after installing", layer)


class SourceCache(FunctionCache):
    """numba's own cache misses an edit to a callee in another file, and runs the old code."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, target_context)
        if loaded is None:
            _announce(self._py_func.__module__.split(".")[1])
        return loaded

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = source_digest(self._py_func.__module__)
        return (*super()._index_key(sig, codegen), digest, CHECKS_BOUNDS)
