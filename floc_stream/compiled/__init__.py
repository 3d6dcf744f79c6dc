"""The one way that this package compiles functions with numba.

Python calls a `kernel`, and a kernel calls parts: `part`, `inlined` or `allocating`. Called from
Python, a part runs as the plain function that it is, which is how tests read it alone.

`lean` compiles quickly and makes fast code, by overriding numba's private parts. If those are not
as it expects, `plain` gives the same results through numba's public API.
"""

import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

from floc_stream.compiled import plain
from floc_stream.compiled.primitives import prefetch, word_at
from floc_stream.garbage import CollectorPause

__all__ = ["Row", "allocating", "inlined", "kernel", "part", "prefetch", "word_at"]

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

Row = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""


def _choose_backend() -> ModuleType:
    try:
        from floc_stream.compiled.lean import backend

        backend.check_numba()
    except (ImportError, AttributeError) as error:
        log.warning(
            "numba %s is not as this release expects (%s). Results are the same, but compiling "
            "takes minutes and detection is slower; install a numba that floc-stream requires",
            numba.__version__,
            error,
        )
        return plain
    return backend


_backend = _choose_backend()
_backend.register_primitives()


def kernel(function: Function) -> Function:
    """Compile a function for Python to call. It may not create arrays, though its parts may."""
    dispatcher = _backend.dispatcher_of(function)
    backend_compile, is_cached = dispatcher.compile, True
    try:
        _backend.cache_on_disk(dispatcher)
    except RuntimeError:  # numba found no folder that it can write to.
        is_cached = False

    # The compiler makes millions of objects, which the collector would walk many times.
    @CollectorPause()
    def compile_or_load(signature: Any) -> Any:
        if not is_cached:
            _warn_of_no_cache()
        return backend_compile(signature)

    dispatcher.compile = compile_or_load
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """A part that few records need. It creates no arrays, so no references are counted."""
    _backend.register(function, allocates=False, is_inlined=False)
    return function


def inlined(function: Function) -> Function:
    """A part of a per-record loop, which is merged into its callers."""
    _backend.register(function, allocates=False, is_inlined=True)
    return function


def allocating(function: Function) -> Function:
    """A part that creates arrays."""
    _backend.register(function, allocates=True, is_inlined=False)
    return function


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "no folder for compiled code is writable, so every start compiles it again; "
        "set NUMBA_CACHE_DIR to one that is"
    )
