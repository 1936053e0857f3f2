"""Lets kernels pass a named tuple to each other as one pointer.

Numba passes a tuple by value, and an array in it as seven words or more. A tuple of thirty arrays so costs hundreds of
copies at every call that is not inlined, and as many instructions for the compiler to work through at every call that
is. A tuple `by_reference` is laid out once, when Python calls a kernel, and each field is loaded where it is used.
"""

from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_Tuple = TypeVar("_Tuple", bound=type)


def by_reference(kind: _Tuple) -> _Tuple:
    """A decorator for a `NamedTuple`. Kernels can read its fields, but cannot make, unpack or return one."""
    typeof_impl.register(kind)(_type_of)
    return kind


class Reference(types.Type):
    """The type of a pointer to a tuple."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> types.BaseNamedTuple:
        return self.target


def _type_of(value: Any, _: object) -> Reference:
    return Reference(types.NamedTuple([numba.typeof(field) for field in value], type(value)))


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@unbox(Reference)
def _lay_out(kind: Reference, value: ir.Value, call: Any) -> NativeValue:
    """Puts the tuple on the stack of the function that Python calls, where it stays until the kernel has returned."""
    fields = call.unbox(kind.target, value)

    def release() -> None:
        if fields.cleanup is not None:
            fields.cleanup()
        if call.context.enable_nrt:
            call.context.nrt.decref(call.builder, kind.target, fields.value)

    return NativeValue(cgutils.alloca_once_value(call.builder, fields.value), fields.is_error, release)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> types.Type | None:
        return dict(zip(kind.target.fields, kind.target)).get(name)


@lower_getattr_generic(Reference)
def _field(context: Any, builder: ir.IRBuilder, kind: Reference, pointer: ir.Value, name: str) -> ir.Value:
    place = kind.target.fields.index(name)
    value = _loaded(builder, cgutils.gep_inbounds(builder, pointer, 0, place))
    return imputils.impl_ret_borrowed(context, builder, kind.target[place], value)


def _loaded(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    """Loads a field word by word. Each is marked as constant, so that no store into an array forces a reload."""
    layout = pointer.type.pointee
    if not isinstance(layout, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(layout, ir.Undefined)
    for place in range(len(layout.elements)):
        value = builder.insert_value(value, _loaded(builder, cgutils.gep_inbounds(builder, pointer, 0, place)), place)
    return value
