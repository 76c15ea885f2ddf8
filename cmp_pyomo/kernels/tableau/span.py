"""`span` is `range` for compiled code, with a positive step, and a loop that stays as written.

LLVM unrolls every loop whose length it can work out at run time. For loops of three or ten rounds
that adds only branches, and it doubles the time to compile. An empty piece of assembly hides the
counter from it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

_WORD = ir.IntType(64)


def span(start: int, stop: int, step: int = 1) -> range:
    return range(start, stop, step)


class Span(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("span", types.int64)


@register_model(Span)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Span) -> None:
        counter = types.EphemeralPointer(types.int64)
        members = [("counter", counter), ("stop", types.int64), ("step", types.int64)]
        super().__init__(manager, kind, members)


@type_callable(span)
def _typing(_: Any) -> Any:
    def result(start: Any, stop: Any, step: Any = None) -> Span:
        return Span()

    return result


@lower_builtin(span, types.VarArg(types.Integer))
def _begin(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given = zip(values, signature.args, strict=True)
    start, stop, *step = (context.cast(builder, value, kind, types.int64) for value, kind in given)
    state = context.make_helper(builder, signature.return_type)
    state.counter = cgutils.alloca_once_value(builder, start)
    state.stop, state.step = stop, step[0] if step else _WORD(1)
    return state._getvalue()


@lower_builtin("iternext", Span)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = context.make_helper(builder, signature.args[0], values[0])
    counter = builder.load(state.counter)
    result.set_valid(builder.icmp_signed("<", counter, state.stop))
    result.yield_(counter)
    hide = ir.InlineAsm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", side_effect=False)
    following = builder.call(hide, [builder.add(counter, state.step)], attrs=("readnone",))
    builder.store(following, state.counter)
