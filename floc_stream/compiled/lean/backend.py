"""What `floc_stream.compiled` needs of a backend, and the check that this one fits numba."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core import (
    caching,
    cgutils,
    codegen,
    compiler,
    compiler_machinery,
    interpreter,
    lowering,
    typeinfer,
    types,
)
from numba.core.base import BaseContext
from numba.core.cpu import CPUTargetOptions

from floc_stream.compiled.lean.caching import SourceCache
from floc_stream.compiled.lean.intrinsics import register_primitives
from floc_stream.compiled.lean.parts import KernelCompiler, register
from floc_stream.compiled.lean.shortcuts import shortcuts

__all__ = ["cache_on_disk", "check_numba", "dispatcher_of", "register", "register_primitives"]

# The private names that this package overrides or uses, by what owns them.
_EXPECTED: dict[Any, str] = {
    codegen.JITCodeLibrary: (
        "_optimize_functions _finalize_final_module _get_module_for_linking add_linking_library "
        "add_ir_module finalize enable_object_caching"
    ),
    codegen.JITCPUCodegen: "_module_pass_manager",
    compiler_machinery.PassManager: "_runPass",
    lowering.BaseLower: "lower_block pre_block post_block",
    interpreter: "peep_hole_delete_with_exit",
    typeinfer.ConstraintNetwork: "propagate",
    caching.FunctionCache: "_index_key load_overload",
    compiler.Compiler: "define_pipelines compile_extra",
    compiler.Flags: (
        "error_model nrt forceinline boundscheck no_compile no_cpython_wrapper no_cfunc_wrapper"
    ),
    CPUTargetOptions: "_nrt no_cfunc_wrapper",
    BaseContext: (
        "add_linking_libs declare_function enable_boundscheck get_abi_sizeof get_arg_packer "
        "get_returned_value"
    ),
    types.functions.BaseFunction: "get_call_type",
    cgutils: "do_boundscheck voidptr_t",
}
_COMPILE_EXTRA = "typingctx targetctx func args return_type flags locals library pipeline_class"


def check_numba() -> None:
    """Raises AttributeError for the first private part that is missing or has changed."""
    for owner, names in _EXPECTED.items():
        for name in names.split():
            getattr(owner, name)
    if " ".join(inspect.signature(compiler.compile_extra).parameters) != _COMPILE_EXTRA:
        raise AttributeError("compile_extra takes other arguments")
    if not hasattr(numba.njit(check_numba), "_cache"):
        raise AttributeError("a dispatcher has no _cache")


def dispatcher_of(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "pipeline_class": KernelCompiler,
    }
    made: Any = numba.njit(**options)(function)
    made.compile = shortcuts()(made.compile)
    return made


def cache_on_disk(dispatcher: Any) -> None:
    dispatcher._cache = SourceCache(dispatcher.py_func)
