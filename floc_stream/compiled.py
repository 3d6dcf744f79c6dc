"""The one way that this package compiles a function with numba."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

Row = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""


@cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()


class _LayerCache(FunctionCache):
    """numba's own cache misses an edit to a callee in another file, and runs the old code."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        layer = Path(__file__).parent / self._py_func.__module__.split(".")[1]
        return (*super()._index_key(sig, codegen), _folder_digest(layer))


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # No writable cache folder: compile at every start instead.
        dispatcher._cache = _LayerCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small part of a per-record loop into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True)
