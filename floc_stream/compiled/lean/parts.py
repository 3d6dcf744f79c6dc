"""Translates a part to LLVM code, with as little of numba's work as it needs.

Left to itself, numba turns every function into machine code, and does so again inside each of its
callers. A part is only translated, and is optimised once, within its kernel.
"""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, cast

import numba
from numba.core import cgutils, compiler, types
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from floc_stream.compiled.lean.intrinsics import QUICK_BUILTINS
from floc_stream.compiled.lean.linking import KernelLibrary, PartLibrary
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


class KernelCompiler(_LeanCompiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(_with_quick_builtins(func))


def _with_quick_builtins(function: Callable[..., Any]) -> Callable[..., Any]:
    names = function.__globals__ | QUICK_BUILTINS
    return FunctionType(function.__code__, names, closure=function.__closure__)


def _call(context: Any, builder: Any, callee: Any, args: Any) -> Any:
    """Emit a call. numba's own is three times as long, to allow for `try` and for None."""
    function = context.declare_function(builder.module, callee)
    result = cgutils.alloca_once(builder, function.args[0].type.pointee)
    exception = builder.function.args[1]  # The callee writes any straight to the caller's.
    packed = context.get_arg_packer(callee.argtypes).as_arguments(builder, args)
    status = builder.call(function, [result, exception, *packed])
    failures = (builder.icmp_signed("!=", status, each) for each in (RETCODE_OK, RETCODE_NONE))
    with cgutils.if_unlikely(builder, builder.and_(*failures)):
        builder.ret(status)
    return context.get_returned_value(builder, callee.restype, builder.load(result))


def register(function: Callable[..., Any], allocates: bool, is_inlined: bool) -> None:
    """Let compiled code call `function`."""

    @cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, is_inlined
        flags.boundscheck = CHECKS_BOUNDS
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        quick = _with_quick_builtins(function)
        library = PartLibrary(target.codegen(), function.__qualname__)
        translated = compiler.compile_extra(
            typing, target, quick, arguments, None, flags, {}, library, _LeanCompiler
        )
        assert not isinstance(translated.signature.return_type, types.Optional), function
        return translated

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            return None if kws else translate(tuple(map(widened, args))).signature

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return _call(context, builder, translated.fndesc, args)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(lower)
