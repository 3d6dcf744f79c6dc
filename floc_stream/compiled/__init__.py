"""The one way that this package compiles functions with numba.

Python calls a `kernel`, and a kernel calls parts: `part`, `inlined` or `allocating`. Called from
Python, a part runs as the plain function that it is, which is how tests read it alone.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from floc_stream.compiled.caching import SourceCache
from floc_stream.compiled.intrinsics import prefetch, word_at
from floc_stream.compiled.parts import register, signatures_remembered
from floc_stream.garbage import CollectorPause

__all__ = ["Row", "allocating", "inlined", "kernel", "part", "prefetch", "word_at"]

Function = TypeVar("Function", bound=Callable[..., Any])

Row = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""


def kernel(function: Function) -> Function:
    """Compile a function for Python to call. It may not create arrays, though its parts may."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    dispatcher: Any = numba.njit(**options)(function)
    # The compiler makes millions of objects, which the collector would walk many times.
    dispatcher.compile = CollectorPause()(signatures_remembered()(dispatcher.compile))
    with suppress(RuntimeError):  # No writable cache folder: compile at every start instead.
        dispatcher._cache = SourceCache(function)
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """A part that creates no arrays, so that numba need not count references to them."""
    register(function, allocates=False, is_inlined=False)
    return function


def inlined(function: Function) -> Function:
    """A part of a per-record loop, which is merged into its callers."""
    register(function, allocates=False, is_inlined=True)
    return function


def allocating(function: Function) -> Function:
    """A part that creates arrays."""
    register(function, allocates=True, is_inlined=False)
    return function
