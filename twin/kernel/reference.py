"""Hand nested named tuples of arrays to compiled code as one address.

Numba passes a tuple by value, as seven words for each array in it. For a whole pack that is several hundred
words in every call, which costs more than the work itself, and most of the time to compile.
"""

import functools
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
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

from twin.kernel.arrays import WORD, PlainArray, make_array

T = TypeVar("T")


class _Reference(int):
    """Hold the address of a table that describes `target`."""

    target: Any
    table: Any


def referred(target: T) -> T:
    """Return an address that compiled code reads as `target`, but cannot unpack. Python cannot read it.

    The fields of `target` are contiguous arrays, whole numbers, and such tuples.
    """
    table = np.array(list(_words(target)), np.uint64)
    reference = _Reference(table.ctypes.data)
    reference.target, reference.table = target, table
    return cast(T, reference)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        yield value.ctypes.data
        yield from value.shape
    else:
        yield value


def _size(kind: Any) -> int:
    """Return a type's size in words."""
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(_size, kind.types))
    return 1 + int(getattr(kind, "ndim", 0))


class _ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(target.instance_class.__name__)

    @property
    def key(self) -> Any:
        return self.target

    def __hash__(self) -> int:
        return hash(self.name)  # its key's would read every field

    def field(self, name: str) -> tuple[Any, int]:
        """Return the field's type, and its place in the table."""
        number = self.target.fields.index(name)
        kind, place = self.target.types[number], sum(map(_size, self.target.types[:number]))
        if isinstance(kind, types.Array):
            return PlainArray(kind.dtype, kind.ndim, not kind.mutable), place
        return (_ReferenceType(kind) if isinstance(kind, types.BaseNamedTuple) else kind), place


def _typeof(reference: _Reference, _: Any) -> _ReferenceType:
    return _ReferenceType(numba.typeof(reference.target))


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> Any:
        return reference.field(name)[0] if name in reference.target.fields else None


def _unbox(_: Any, number: Any, context: Any) -> Any:
    return NativeValue(context.builder.inttoptr(context.pyapi.long_as_ulonglong(number), WORD.as_pointer()))


def _read_field(context: Any, builder: Any, reference: _ReferenceType, table: Any, name: str) -> Any:
    kind, place = reference.field(name)
    if isinstance(kind, _ReferenceType):
        return builder.gep(table, [WORD(place)])
    first, *shape = (builder.load(builder.gep(table, [WORD(place + n)])) for n in range(_size(kind)))
    # The table never changes during a call, so a loop need not read it again after each store.
    for word in (first, *shape):
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(kind, types.Array):
        return first
    data = builder.inttoptr(first, context.get_data_type(kind.dtype).as_pointer())
    return make_array(context, builder, kind, data, shape)


typeof_impl.register(_Reference)(_typeof)
register_model(_ReferenceType)(functools.partial(models.PrimitiveModel, be_type=WORD.as_pointer()))
infer_getattr(_Fields)
unbox(_ReferenceType)(_unbox)
lower_getattr_generic(_ReferenceType)(_read_field)
