"""Keeps compiled kernels on disk for as long as their layer's source is unchanged."""

import hashlib
import logging
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

from floc_stream.compiled.parts import CHECKS_BOUNDS

log = logging.getLogger(__name__)


@cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()


@cache
def _announce(layer: str) -> None:
    log.info("compiling the %s code; this happens once after installing", layer)


class LayerCache(FunctionCache):
    """numba's own cache misses an edit to a callee in another file, and runs the old code."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, target_context)
        if loaded is None:
            _announce(self._py_func.__module__.split(".")[1])
        return loaded

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        compiler = Path(__file__).parent
        layer = compiler.parent / self._py_func.__module__.split(".")[1]
        digests = _folder_digest(layer), _folder_digest(compiler)
        return (*super()._index_key(sig, codegen), digests, CHECKS_BOUNDS)
