"""Functions that compiled code turns straight into a few machine instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, type_callable

from floc_stream.compiled.primitives import prefetch, word_at

_CACHE_LINE = 64


def register_primitives() -> None:
    type_callable(word_at)(lambda context: lambda data, offset: types.int64)
    lower_builtin(word_at, types.Array, types.Integer)(_lower_word_at)
    type_callable(prefetch)(lambda context: lambda row: types.none)
    lower_builtin(prefetch, types.Record)(_lower_prefetch)


def _lower_word_at(context: Any, builder: Any, called: Any, args: Any) -> Any:
    data = context.make_array(called.args[0])(context, builder, args[0])
    offset = context.cast(builder, args[1], called.args[1], types.int64)
    for byte in (0, 7) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(
            context, builder, builder.add(offset, offset.type(byte)), data.nitems
        )
    word = builder.bitcast(builder.gep(data.data, [offset]), offset.type.as_pointer())
    return builder.load(word, align=1)


def _lower_prefetch(context: Any, builder: Any, called: Any, args: Any) -> Any:
    size, int32 = called.args[0].size, ir.IntType(32)
    start = builder.bitcast(args[0], cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    for offset in (*range(0, size, _CACHE_LINE), size - 1):
        # For reading, into every level of the cache, as data.
        builder.call(hint, [builder.gep(start, [int32(offset)]), int32(0), int32(3), int32(1)])
    return context.get_dummy_value()


def _choosing(builtin: Callable[..., Any], is_better: Callable[..., Any]) -> Callable[..., Any]:
    """`min` or `max` of numbers. numba's own is compiled anew for each mix of their types."""

    def choose(*numbers: Any) -> Any:
        return builtin(*numbers)

    class Typing(AbstractTemplate):
        key = choose

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            plain = [types.unliteral(each) for each in args]
            if len(plain) < 2 or not all(
                isinstance(t, types.Number | types.Boolean) for t in plain
            ):
                return None
            common = self.context.unify_types(*plain)
            return signature(common, *[common] * len(plain))

    def lower(context: Any, builder: Any, called: Any, args: Any) -> Any:
        compare = context.get_function(is_better, signature(types.boolean, *called.args[:2]))
        best = args[0]
        for other in args[1:]:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    infer_global(choose, types.Function(Typing))
    lower_builtin(choose, types.VarArg(types.Any))(lower)
    return choose


QUICK_BUILTINS = {"min": _choosing(min, operator.lt), "max": _choosing(max, operator.gt)}
