"""Arrays of `Lanes`, which kernels use as working memory. No index is checked against the bounds."""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from mimodb.simd.model import LANES, convert, is_complex, join, lanes_of


class LaneArrayType(types.Type):
    """The Numba type of an array whose elements are lanes."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        self.element = lanes_of(dtype, is_complex(dtype))
        super().__init__(f"LaneArray({dtype}, {ndim})")


@register_model(LaneArrayType)
class _LaneArrayModel(models.StructModel):
    """The memory layout of an array of lanes: its reference-counted allocation, its data pointer and its shape."""

    def __init__(self, manager: Any, kind: LaneArrayType) -> None:
        members = [
            ("owner", types.MemInfoPointer(types.voidptr)),
            ("data", types.CPointer(kind.element)),
            ("shape", types.UniTuple(types.intp, kind.ndim)),
        ]
        super().__init__(manager, kind, members)


make_attribute_wrapper(LaneArrayType, "shape", "shape")


def integers(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """Return an integer or a tuple of integers as a list of LLVM values of the type intp."""
    if not isinstance(kind, types.BaseTuple):
        return [context.cast(builder, value, kind, types.intp)]
    items = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
    return [context.cast(builder, item, item_kind, types.intp) for item, item_kind in items]


def _rank(index: Any) -> int:
    """Return the number of axes in the Numba type of an index or a shape."""
    return len(index) if isinstance(index, types.BaseTuple) else 1


def flat_index(builder: Any, indices: list[Any], shape: Any) -> Any:
    """Emit the offset, in elements, of `indices` in a C-ordered array of this shape."""
    flat = indices[0]
    for index, size in zip(indices[1:], cgutils.unpack_tuple(builder, shape)[1:], strict=True):
        flat = builder.add(builder.mul(flat, size), index)
    return flat


@intrinsic
def scratch(_: Any, shape: Any, dtype: Any) -> Any:
    """Return a zeroed array of lanes, as in `scratch((tx, tx), np.complex128)`."""
    result = LaneArrayType(dtype.dtype, _rank(shape))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sizes = integers(context, builder, args[0], shape)
        element_bytes = LANES * result.dtype.bitwidth // 8
        total = reduce(builder.mul, sizes, context.get_constant(types.intp, element_bytes))
        array = cgutils.create_struct_proxy(result)(context, builder)
        array.owner = context.nrt.meminfo_alloc_aligned(builder, total, LANES * 8)
        memory = context.nrt.meminfo_data(builder, array.owner)
        cgutils.memset(builder, memory, total, 0)
        array.data = builder.bitcast(memory, array.data.type)
        array.shape = cgutils.pack_array(builder, sizes)
        return array._getvalue()

    return result(shape, dtype), emit


def _element_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of `array[index]`, where the array and the index are the first two of `args`."""
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=args[0])
    indices = integers(context, builder, args[1], signature.args[1])
    return builder.gep(array.data, [flat_index(builder, indices, array.shape)], inbounds=True)


def _is_valid_index(array: Any, index: Any) -> bool:
    """Return whether the Numba types are those of an array of lanes and of an index with one entry per axis."""
    return isinstance(array, LaneArrayType) and _rank(index) == array.ndim


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    return lambda array, index: array.element if _is_valid_index(array, index) else None


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    return lambda array, index, value: types.none if _is_valid_index(array, index) else None


@lower_builtin(operator.getitem, LaneArrayType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_element_pointer(context, builder, signature, args))


@intrinsic
def take(_: Any, array: Any, start: Any, index: Any) -> Any:
    """Return array[start + index], where `index` holds a whole number for each lane, and the array counts as flat."""
    parts = 1 + is_complex(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number, word = context.get_value_type(array.element.precision), ir.IntType(32)
        data = cgutils.create_struct_proxy(array)(context, builder, value=args[0]).data
        first = builder.bitcast(builder.gep(data, [args[1]]), number.as_pointer())
        integers = ir.VectorType(word, LANES)
        offsets = builder.mul(builder.fptosi(args[2], integers), integers([parts * LANES] * LANES))
        vectors = [ir.VectorType(number, LANES)(ir.Undefined)] * parts
        for lane in range(LANES):
            entry = builder.gep(first, [builder.zext(builder.extract_element(offsets, word(lane)), ir.IntType(64))])
            values = [builder.load(builder.gep(entry, [word(part * LANES + lane)])) for part in range(parts)]
            vectors = [builder.insert_element(*pair, word(lane)) for pair in zip(vectors, values, strict=True)]
        return join(builder, vectors)

    return array.element(array, types.intp, index), emit


class _VolatileStore(ir.StoreInstr):
    """A store instruction that is marked as volatile.

    The mark keeps LLVM from turning `a[i] = minimum(a[i], b)` into a masked store, which is many times slower on AMD
    cores.
    """

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


@lower_builtin(operator.setitem, LaneArrayType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = convert(context, builder, args[2], signature.args[2], signature.args[0].element)
    store = builder.store(value, _element_pointer(context, builder, signature, args))
    store.__class__ = _VolatileStore
    return context.get_dummy_value()
