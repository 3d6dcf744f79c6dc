"""Compiles through numba's public API alone. It is the fallback for `lean`."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numba
from numba import types
from numba.extending import overload

from floc_stream.compiled.primitives import prefetch, word_at


def dispatcher_of(function: Callable[..., Any]) -> Any:
    return numba.njit(nogil=True, error_model="numpy")(function)


def cache_on_disk(dispatcher: Any) -> None:
    dispatcher.enable_caching()


def register(function: Callable[..., Any], allocates: bool, is_inlined: bool) -> None:
    """Let compiled code call `function`. numba decides for itself what to count and to inline."""

    @cache
    def caller_for(arguments: tuple[Any, ...]) -> Callable[..., Any]:
        compiled = numba.njit([arguments], error_model="numpy")(function)
        return lambda *values: compiled(*values)

    overload(function, strict=False)(lambda *values: caller_for(tuple(map(widened, values))))


def register_primitives() -> None:
    for primitive in (word_at, prefetch):
        register(primitive, allocates=False, is_inlined=True)


def widened(argument: Any) -> Any:
    """A part takes numbers at full width, so that it is compiled once and loses no digits."""
    own: Any = types.unliteral(argument)
    if isinstance(own, types.Integer) and cast(Any, own).bitwidth < 64:
        return types.int64
    return types.float64 if isinstance(own, types.Float) else own
