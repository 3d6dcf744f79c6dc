"""Spares numba's front end the work that it repeats, or that this package's code never needs.

None of these changes the code that comes out.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import (
    compiler_machinery,
    errors,
    interpreter,
    lowering,
    postproc,
    transforms,
    typeinfer,
)
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.functions import BaseFunction


@contextmanager
def shortcuts() -> Iterator[None]:
    """Replace some of numba's functions, for as long as one kernel is compiled."""
    with global_compiler_lock:  # So that no other thread's compilation sees the change.
        replacements: dict[tuple[Any, str], Any] = {
            (BaseFunction, "get_call_type"): _remembering(BaseFunction.get_call_type),
            (BaseContext, "get_abi_sizeof"): _remembering_sizes(BaseContext.get_abi_sizeof),
            (lowering.BaseLower, "lower_block"): _lower_block,
            (postproc.PostProcessor, "run"): _without_liveness(postproc.PostProcessor.run),
            (typeinfer.ConstraintNetwork, "propagate"): _propagate,
            (compiler_machinery.PassManager, "_runPass"): _run_pass,
            (interpreter, "peep_hole_delete_with_exit"): lambda code: code,  # No part has a `with`.
        }
        originals = {place: getattr(*place) for place in replacements}
        try:
            for place, replacement in replacements.items():
                setattr(*place, replacement)
            yield
        finally:
            for place, original in originals.items():
                setattr(*place, original)


def _remembering(search: Callable[..., Any]) -> Callable[..., Any]:
    """numba tries every known signature of an operator, at each use of it."""
    known = {}

    def search_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, tuple(args), tuple(dict(kws).items())
        if key not in known:
            known[key] = search(function, context, args, kws)
        return known[key]

    return search_once


def _remembering_sizes(measure: Callable[..., int]) -> Callable[..., int]:
    """numba asks for the size of each variable's type, and LLVM parses a module to answer."""
    known: dict[str, int] = {}

    def measure_once(context: Any, llvm_type: Any) -> int:
        if (key := str(llvm_type)) not in known:
            known[key] = measure(context, llvm_type)
        return known[key]

    return measure_once


def _lower_block(lower: Any, block: Any) -> None:
    """As numba's own, which prepares for an error at each instruction."""
    lower.pre_block(block)
    try:
        for instruction in block.body:
            lower.loc = instruction.loc
            lower.lower_inst(instruction)
    except Exception as error:
        error.add_note(f"while compiling {lower.loc}")
        raise
    lower.post_block(block)


def _without_liveness(run: Callable[..., None]) -> Callable[..., None]:
    """numba finds each variable's lifetime after most passes. Only freeing arrays needs that."""

    def run_quickly(processor: Any, emit_dels: bool = False, **options: Any) -> None:
        code = processor.func_ir
        if emit_dels or code.is_generator:
            run(processor, emit_dels, **options)
        else:
            code.blocks, code.generator_info = transforms.canonicalize_cfg(code.blocks), None
            code.variable_lifetime = postproc.VariableLifetime(code.blocks)

    return run_quickly


def _run_pass(manager: Any, index: int, compiler_pass: Any, state: Any) -> None:
    """numba would first print the arguments' types for its profiler, and a state's is long."""
    compiler_pass.analysis = manager._analysis
    compiler_pass.run_pass(state)


class _Noting(dict[str, Any]):
    """A view of a function's type variables, which keeps those that were asked for."""

    def __init__(self, variables: Any) -> None:
        self._variables = variables

    def __missing__(self, name: str) -> Any:
        self[name] = variable = self._variables[name]
        return variable


def _propagate(network: Any, inferer: Any) -> list[Exception]:
    """One round of type inference. It skips each constraint whose variables have not changed."""
    variables, failures = inferer.typevars, list[Exception]()
    settled = vars(network).setdefault("settled", {})
    for constraint in network.constraints:
        if constraint in settled and all(each.type is was for each, was in settled[constraint]):
            continue
        inferer.typevars = used = _Noting(variables)
        try:
            constraint(inferer)
            settled[constraint] = [(each, each.type) for each in used.values()]
        except errors.ForceLiteralArg as error:
            failures.append(error)
        except errors.TypingError as error:
            failures.append(errors.TypingError(str(error), constraint.loc, highlighting=False))
        finally:
            inferer.typevars = variables
    return failures
