"""Eight numbers at a time: a Numba type for LLVM's vectors, with arithmetic and comparisons.

The loops here are some tens of numbers long. Left to itself, the compiler spends more on entering
and leaving such a loop than inside it. LLVM maps these vectors onto whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cmp_pyomo.kernels.tableau.layout import LANES

_NUMBERS, _TRUTHS = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(1)))
_FUSE = ("contract",)


class Lanes(types.Type):  # type: ignore[misc]
    """Numbers, or the truths that come from comparing them."""


numbers, truths = Lanes("lanes of numbers"), Lanes("lanes of truths")


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _NUMBERS if kind == numbers else _TRUTHS)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


def _spread(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values as vectors: a scalar is repeated in every lane."""

    def spread(kind: Any, value: Any) -> Any:
        if isinstance(kind, Lanes):
            return value
        value = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_NUMBERS(ir.Undefined), value, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return [spread(kind, value) for kind, value in zip(kinds, values, strict=True)]


def _lanewise(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature.args, values))

    return generate


def _define(symbol: Any, result: Lanes, emit: Callable[..., Any]) -> None:
    """Give an operator its meaning where either side is lanes."""

    @type_callable(symbol)
    def _typing(_: Any) -> Any:
        return lambda a, b: result if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *pair)(_lanewise(emit))


for _symbol in (operator.add, operator.iadd):
    _define(_symbol, numbers, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, numbers, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, numbers, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, numbers, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.gt, truths, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.ge, truths, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))
_define(operator.ne, truths, lambda builder, a, b: builder.fcmp_ordered("!=", a, b))
_define(operator.and_, truths, lambda builder, a, b: builder.and_(a, b))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _folded(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        for half in (4, 2, 1):
            other = _shuffled(builder, vector, [lane ^ half for lane in range(LANES)])
            vector = combine(builder, vector, other)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _lanewise(emit)


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _NUMBERS.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + LANES]"""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.load(_address(builder, *values), align=8)

    return numbers(pointer, types.int64), generate


@intrinsic
def store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (spread,) = _spread(context, builder, signature.args[2:], values[2:])
        builder.store(spread, _address(builder, *values[:2]), align=8)

    return types.void(pointer, types.int64, vector), generate


@intrinsic
def repeated(_: Any, scalar: Any) -> Any:
    return numbers(scalar), _lanewise(lambda _, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on."""
    return numbers(), lambda *_: _NUMBERS([float(lane) for lane in range(LANES)])


@intrinsic
def where(_: Any, truth: Any, a: Any, b: Any) -> Any:
    return numbers(truth, a, b), _lanewise(lambda builder, *values: builder.select(*values))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return numbers(a, b), _lanewise(_larger)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return numbers(a, b), _lanewise(_smaller)


@intrinsic
def size(_: Any, vector: Any) -> Any:
    """The absolute values."""

    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_NUMBERS, [_NUMBERS])
        name = f"llvm.fabs.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])

    return numbers(vector), _lanewise(emit)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    return types.float64(vector), _folded(_larger)


@intrinsic
def smallest(_: Any, vector: Any) -> Any:
    return types.float64(vector), _folded(_smaller)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    return types.float64(vector), _folded(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def bits(_: Any, truth: Any) -> Any:
    """An integer with a bit for each lane. `b &= b - 1` clears the one that `first(b)` finds."""

    def emit(builder: Any, a: Any) -> Any:
        return builder.zext(builder.bitcast(a, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(truth), _lanewise(emit)


@intrinsic
def first(_: Any, pattern: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
