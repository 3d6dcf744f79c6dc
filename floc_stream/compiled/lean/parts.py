"""Translates a part to LLVM code, with as little of numba's work as it needs.

Left to itself, numba turns every function into machine code, and does so again inside each of its
callers. A part is only translated, and is optimised once, within its kernel.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any, cast

import numba
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from floc_stream.compiled.lean.intrinsics import QUICK_BUILTINS
from floc_stream.compiled.plain import widened

CHECKS_BOUNDS = bool(cast(Any, numba.config).BOUNDSCHECK)  # NUMBA_BOUNDSCHECK, for fuzzing.

# These serve closures, `with`, literal unrolling and numba's own inlining, which no part uses.
_NEEDLESS_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "DeadBranchPrune",
    "RewriteSemanticConstants",
    "DumpParforDiagnostics",
}
# These fuse expressions of arrays, and free arrays.
_ALLOCATING_PASSES = {"NopythonRewrites", "IRLegalization", "InlineOverloads"}


class _LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        left_out = _NEEDLESS_PASSES | (set() if self.state.flags.nrt else _ALLOCATING_PASSES)
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in left_out]
        return [pipeline]


@contextmanager
def signatures_remembered() -> Iterator[None]:
    """numba tries every known signature of an operator, three times or more at each use of it."""
    function_type: Any = types.functions.BaseFunction
    with global_compiler_lock:  # So that no other thread's compilation sees the change.
        search, known = function_type.get_call_type, {}

        def search_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
            key = function, tuple(args), tuple(dict(kws).items())
            if key not in known:
                known[key] = search(function, context, args, kws)
            return known[key]

        function_type.get_call_type = search_once
        try:
            yield
        finally:
            function_type.get_call_type = search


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


def register(function: Callable[..., Any], allocates: bool, is_inlined: bool) -> None:
    """Let compiled code call `function`."""

    @cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, is_inlined
        flags.boundscheck = CHECKS_BOUNDS
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        quick = FunctionType(
            function.__code__, function.__globals__ | QUICK_BUILTINS, closure=function.__closure__
        )
        library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            typing, target, quick, arguments, None, flags, {}, library, _LeanCompiler
        )

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            return None if kws else translate(tuple(map(widened, args))).signature

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        translated = translate(signature.args)
        is_in_part = isinstance(context.active_code_library, _UnoptimisedLibrary)
        own = translated.library
        context.add_linking_libs([own] if is_in_part else list(own.with_callees()))
        return context.call_internal(builder, translated.fndesc, signature, args)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(lower)
