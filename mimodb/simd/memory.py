"""Moving samples between `Lanes` and NumPy arrays. No index is checked."""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mimodb.simd.lane_arrays import flat_index, integers
from mimodb.simd.model import LANES, is_complex, join, lanes_of, shuffle, split

_INDEX = ir.IntType(32)
_CACHE_LINE = 64


def _prefetch(builder: Any, pointer: Any, size: int) -> None:
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for offset in range(0, size, _CACHE_LINE):
        line = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [_INDEX(offset)])
        builder.call(function, [line, _INDEX(0), _INDEX(3), _INDEX(1)])  # to be read, kept close, and data


def _sample_pointers(context: Any, builder: Any, signature: Any, args: Any, entries: int) -> list[Any]:
    """Pointers to array[first + lane, ...] in a C-ordered array. Lanes past the end repeat the last sample.

    The processor does not foresee these strides, so an access to this many `entries` also fetches their share of the
    next LANES samples.
    """
    array = context.make_array(signature.args[0])(context, builder, args[0])
    first, *rest = integers(context, builder, args[1], signature.args[1])
    count, *inner = cgutils.unpack_tuple(builder, array.shape)
    stride, lanes = reduce(builder.mul, inner, count.type(1)), count.type(LANES)
    within = flat_index(builder, [count.type(0), *rest], array.shape)
    ahead = builder.add(builder.mul(builder.add(first, lanes), stride), builder.mul(within, lanes))
    _prefetch(builder, builder.gep(array.data, [ahead]), entries * LANES * signature.args[0].dtype.bitwidth // 8)
    bytes_apart = builder.mul(stride, stride.type(signature.args[0].dtype.bitwidth // 8))
    base = builder.bitcast(builder.gep(array.data, [within]), cgutils.voidptr_t)
    start, last = (builder.mul(sample, bytes_apart) for sample in (first, builder.sub(count, count.type(1))))
    pointers, end = [builder.gep(base, [start])], builder.gep(base, [last])
    while len(pointers) < LANES:  # each from the one before, or LLVM would keep all of them in memory
        following = builder.gep(pointers[-1], [bytes_apart])
        pointers.append(builder.select(builder.icmp_unsigned("<", following, end), following, end))
    return pointers


def _gather(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """The lanes at the index and at those after it, `count` in all. Each sample's share comes in one load."""
    kind = lanes_of(signature.args[0].dtype, is_complex(signature.args[0].dtype))
    parts = 1 + is_complex(kind)
    chunk = ir.VectorType(context.get_value_type(kind.precision), count * parts).as_pointer()
    pointers = _sample_pointers(context, builder, signature, args, count)
    rows = _concatenated(builder, [builder.load(builder.bitcast(pointer, chunk), align=4) for pointer in pointers])
    columns = [shuffle(builder, rows, rows, range(i, rows.type.count, count * parts)) for i in range(count * parts)]
    return [join(builder, columns[i : i + parts]) for i in range(0, len(columns), parts)]


def _concatenated(builder: Any, vectors: list[Any]) -> Any:
    while len(vectors) > 1:
        both = range(2 * vectors[0].type.count)
        vectors = [shuffle(builder, a, b, both) for a, b in zip(vectors[::2], vectors[1::2], strict=True)]
    return vectors[0]


@intrinsic
def gather(_: Any, array: Any, index: Any) -> Any:
    """`gather(h, (first, r, t))`: the lanes h[first : first + LANES, r, t]."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _gather(context, builder, signature, args, 1)[0]

    return lanes_of(array.dtype, is_complex(array.dtype))(array, index), emit


@intrinsic
def gather_two(_: Any, array: Any, index: Any) -> Any:
    """The same at the index and the next, for little more than the cost of one."""
    if array.layout != "C":
        return None
    result = types.UniTuple(lanes_of(array.dtype, is_complex(array.dtype)), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, _gather(context, builder, signature, args, 2))

    return result(array, index), emit


def _scatter(context: Any, builder: Any, signature: Any, args: Any, columns: list[Any]) -> Any:
    """Each lane's entries of the `columns` go side by side, in one store."""
    count, whole = len(columns), _concatenated(builder, columns)
    rows = shuffle(builder, whole, whole, [i % count * LANES + i // count for i in range(count * LANES)])
    for lane, pointer in enumerate(_sample_pointers(context, builder, signature, args, count)):
        row = shuffle(builder, rows, rows, range(lane * count, (lane + 1) * count))
        builder.store(row, builder.bitcast(pointer, row.type.as_pointer()), align=4)
    return context.get_dummy_value()


@intrinsic
def scatter(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`scatter(llr, (first, j), value)`: the inverse of `gather`."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        precision = lanes_of(array.dtype, False).precision
        return _scatter(context, builder, signature, args, split(context, builder, args[2], value, precision))

    return types.none(array, index, value), emit


@intrinsic
def scatter_four(_: Any, array: Any, index: Any, values: Any) -> Any:
    """The same for a tuple of four real lanes, at the index and the next three. That is far faster."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        items = cgutils.unpack_tuple(builder, args[2])
        columns = [split(context, builder, item, values[0], array.dtype)[0] for item in items]
        return _scatter(context, builder, signature, args, columns)

    return types.none(array, index, values), emit


def _run_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    vector = context.get_value_type(lanes_of(signature.args[0].dtype, False))
    return builder.bitcast(builder.gep(array.data, [args[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`load(values, i)`: the lanes values[i : i + LANES] of a real array in C order, taken as flat."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_run_pointer(context, builder, signature, args), align=4)

    return lanes_of(array.dtype, False)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _run_pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes_of(array.dtype, False)), emit


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Have the cache fetch what `load` will soon read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, _run_pointer(context, builder, signature, args), LANES * array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


def aligned_zeros(count: int) -> np.ndarray:
    """Room to `load` and `store` this many float32 lanes. Unlike `scratch`, NumPy gives a large array huge pages."""
    room = np.zeros((count + 1) * LANES, np.float32)
    return room[-room.ctypes.data % _CACHE_LINE // room.itemsize :][: count * LANES]
