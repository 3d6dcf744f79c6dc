"""The one way that this package compiles functions with numba.

Python calls a `kernel`, and a kernel calls parts: `part`, `inlined` or `allocating`. Called from
Python, a part runs as the plain function that it is, which is how tests read it alone.

Left to itself, numba turns every function into machine code, and does so again inside each of its
callers. A part is only translated, and is optimised once, within its kernel.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, type_callable

from floc_stream.garbage import collector_paused

log = logging.getLogger(__name__)

_CHECKS_BOUNDS = bool(cast(Any, numba.config).BOUNDSCHECK)  # NUMBA_BOUNDSCHECK, for fuzzing.

_CACHE_LINE = 64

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
    dispatcher.compile = collector_paused()(dispatcher.compile)
    with suppress(RuntimeError):  # No writable cache folder: compile at every start instead.
        dispatcher._cache = _LayerCache(function)
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """A part that creates no arrays, so that numba need not count references to them."""
    return _register_part(function)


def inlined(function: Function) -> Function:
    """A part of a per-record loop, which is merged into its callers."""
    return _register_part(function, is_inlined=True)


def allocating(function: Function) -> Function:
    """A part that creates arrays."""
    return _register_part(function, allocates=True)


def word_at(data: np.ndarray, place: int) -> int:
    """Eight bytes as one little-endian number. The caller makes sure that there are eight."""
    return int.from_bytes(data[place : place + 8].tobytes(), "little", signed=True)


@type_callable(word_at)
def _type_word_at(context: Any) -> Any:
    return lambda data, place: types.int64


@lower_builtin(word_at, types.Array, types.Integer)
def _lower_word_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0])
    place = context.cast(builder, args[1], signature.args[1], types.int64)
    for byte in (0, 7) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, builder.add(place, place.type(byte)), data.nitems)
    word = builder.bitcast(builder.gep(data.data, [place]), place.type.as_pointer())
    return builder.load(word, align=1)


def prefetch(row: Row) -> None:
    """Ask the processor to bring a row into its cache. It changes no result."""


@type_callable(prefetch)
def _type_prefetch(context: Any) -> Any:
    return lambda row: types.none


@lower_builtin(prefetch, types.Record)
def _lower_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    size, int32 = signature.args[0].size, ir.IntType(32)
    start = builder.bitcast(args[0], cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    for offset in (*range(0, size, _CACHE_LINE), size - 1):
        # For reading, into every level of the cache, as data.
        builder.call(hint, [builder.gep(start, [int32(offset)]), int32(0), int32(3), int32(1)])
    return context.get_dummy_value()


@cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()


@cache
def _announce(layer: str) -> None:
    log.info("compiling the %s code; this happens once after installing", layer)


class _LayerCache(FunctionCache):
    """numba's own cache misses an edit to a callee in another file, and runs the old code."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, target_context)
        if loaded is None:
            _announce(self._py_func.__module__.split(".")[1])
        return loaded

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        layer = Path(__file__).parent / self._py_func.__module__.split(".")[1]
        return (*super()._index_key(sig, codegen), _folder_digest(layer), _CHECKS_BOUNDS)


class _UnoptimisedLibrary(JITCodeLibrary):
    """Holds a part's LLVM code until a kernel links it in.

    Its callees are linked only there too. Else each would be copied again at every level of calls.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []

    def with_callees(self) -> dict[Any, None]:
        """An ordered set, so that every compilation gives the same code."""
        found: dict[Any, None] = {self: None}
        for callee in self.callees:
            is_part = isinstance(callee, _UnoptimisedLibrary)
            found |= callee.with_callees() if is_part else {callee: None}
        return found

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _widened(argument: Any) -> Any:
    """A part takes numbers at full width, so that it is compiled once and loses no digits."""
    plain: Any = types.unliteral(argument)
    if isinstance(plain, types.Integer) and cast(Any, plain).bitwidth < 64:
        return types.int64
    return types.float64 if isinstance(plain, types.Float) else plain


def _register_part(
    function: Function, allocates: bool = False, is_inlined: bool = False
) -> Function:
    @cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, is_inlined
        flags.boundscheck = _CHECKS_BOUNDS
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            return None if kws else translate(tuple(map(_widened, args))).signature

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        translated = translate(signature.args)
        is_in_part = isinstance(context.active_code_library, _UnoptimisedLibrary)
        own = translated.library
        context.add_linking_libs([own] if is_in_part else list(own.with_callees()))
        return context.call_internal(builder, translated.fndesc, signature, args)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function
