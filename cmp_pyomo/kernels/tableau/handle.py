"""How compiled code sees a Workspace: one pointer, whose attributes are the fields of layout.py.

An array is a bare pointer, so a call passes one word, and an index is never tested or wrapped.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_jitable,
    register_model,
)

from cmp_pyomo.kernels.tableau.layout import ARRAYS, HEADER, HEADER_NAMES, SIZES

_WORDS = ir.IntType(64).as_pointer()

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
inner: Any = register_jitable(**_OPTIONS)
"""For a function that only compiled code calls. It is cached as a part of its callers."""
inlined: Any = register_jitable(forceinline=True, **_OPTIONS)
"""The same, for the parts of an iteration."""


class Handle(types.Type):  # type: ignore[misc]
    """The address of a Workspace's header."""


@register_model(Handle)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Handle) -> None:
        super().__init__(manager, kind, _WORDS)


def _type_of(name: str) -> Any:
    kind = ARRAYS[name].kind if name in ARRAYS else HEADER[name].type
    number = types.int64 if kind.__name__.startswith("int") else types.float64
    return types.CPointer(number) if name in ARRAYS else number


def _field(context: Any, builder: Any, header: Any, name: str) -> Any:
    word = builder.gep(header, [ir.IntType(64)(HEADER_NAMES.index(name))])
    return builder.bitcast(word, context.get_value_type(_type_of(name)).as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = Handle

    def generic_resolve(self, _: Handle, name: str) -> Any:
        return _type_of(name) if name in HEADER_NAMES else None


@lower_getattr_generic(Handle)
def _get(context: Any, builder: Any, _: Handle, header: Any, name: str) -> Any:
    value = builder.load(_field(context, builder, header, name))
    if name in ARRAYS or name in SIZES:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(Handle)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    value = context.cast(builder, values[1], signature.args[1], _type_of(name))
    builder.store(value, _field(context, builder, values[0], name))


@intrinsic
def handle(_: Any, address: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _WORDS)

    return Handle("workspace")(types.int64), generate
