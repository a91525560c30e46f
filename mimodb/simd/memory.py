"""Functions that move samples between `Lanes` and NumPy arrays. No index is checked against the bounds."""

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
    """Emit a prefetch for each cache line of the `size` bytes at `pointer`."""
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for offset in range(0, size, _CACHE_LINE):
        line = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [_INDEX(offset)])
        builder.call(function, [line, _INDEX(0), _INDEX(3), _INDEX(1)])  # The flags mean read, high locality and data.


def _sample_pointers(context: Any, builder: Any, signature: Any, args: Any, entries: int) -> list[Any]:
    """Emit each lane's pointer to array[first + lane, ...] in a C-ordered array.

    Lanes past the end of the array repeat its last sample. The processor does not predict these strides, so an access
    to this many `entries` per sample also prefetches a matching share of the next LANES samples.
    """
    array = context.make_array(signature.args[0])(context, builder, args[0])
    first, *inner_indices = integers(context, builder, args[1], signature.args[1])
    count, *inner_shape = cgutils.unpack_tuple(builder, array.shape)
    stride = reduce(builder.mul, inner_shape, count.type(1))
    lanes = count.type(LANES)
    inner_offset = flat_index(builder, [count.type(0), *inner_indices], array.shape)
    ahead = builder.add(builder.mul(builder.add(first, lanes), stride), builder.mul(inner_offset, lanes))
    _prefetch(builder, builder.gep(array.data, [ahead]), entries * LANES * signature.args[0].dtype.bitwidth // 8)
    bytes_apart = builder.mul(stride, stride.type(signature.args[0].dtype.bitwidth // 8))
    base = builder.bitcast(builder.gep(array.data, [inner_offset]), cgutils.voidptr_t)
    start, last = (builder.mul(sample, bytes_apart) for sample in (first, builder.sub(count, count.type(1))))
    pointers = [builder.gep(base, [start])]
    end = builder.gep(base, [last])
    # Each pointer is computed from the previous one. Otherwise LLVM would keep all of them in memory.
    while len(pointers) < LANES:
        following = builder.gep(pointers[-1], [bytes_apart])
        pointers.append(builder.select(builder.icmp_unsigned("<", following, end), following, end))
    return pointers


def _gather(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """Emit the lanes at `count` consecutive indices, with one load for each sample."""
    kind = lanes_of(signature.args[0].dtype, is_complex(signature.args[0].dtype))
    parts = 1 + is_complex(kind)
    chunk = ir.VectorType(context.get_value_type(kind.precision), count * parts).as_pointer()
    pointers = _sample_pointers(context, builder, signature, args, count)
    rows = _concatenated(builder, [builder.load(builder.bitcast(pointer, chunk), align=4) for pointer in pointers])
    columns = [shuffle(builder, rows, rows, range(i, rows.type.count, count * parts)) for i in range(count * parts)]
    return [join(builder, columns[i : i + parts]) for i in range(0, len(columns), parts)]


def _concatenated(builder: Any, vectors: list[Any]) -> Any:
    """Emit the concatenation of LLVM vectors of equal length, whose number is a power of two."""
    while len(vectors) > 1:
        positions = range(2 * vectors[0].type.count)
        vectors = [shuffle(builder, a, b, positions) for a, b in zip(vectors[::2], vectors[1::2], strict=True)]
    return vectors[0]


@intrinsic
def gather(_: Any, array: Any, index: Any) -> Any:
    """Return the lanes h[first : first + LANES, r, t] for `gather(h, (first, r, t))`. The array must be C-ordered."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _gather(context, builder, signature, args, 1)[0]

    return lanes_of(array.dtype, is_complex(array.dtype))(array, index), emit


@intrinsic
def gather_two(_: Any, array: Any, index: Any) -> Any:
    """Return the lanes at `index` and at the next index on the last axis, for little more than one `gather` costs."""
    if array.layout != "C":
        return None
    result = types.UniTuple(lanes_of(array.dtype, is_complex(array.dtype)), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, _gather(context, builder, signature, args, 2))

    return result(array, index), emit


def _scatter(context: Any, builder: Any, signature: Any, args: Any, columns: list[Any]) -> Any:
    """Emit one store for each sample, which writes its lane of all `columns` to consecutive entries."""
    count = len(columns)
    all_columns = _concatenated(builder, columns)
    rows = shuffle(builder, all_columns, all_columns, [i % count * LANES + i // count for i in range(count * LANES)])
    for lane, pointer in enumerate(_sample_pointers(context, builder, signature, args, count)):
        row = shuffle(builder, rows, rows, range(lane * count, (lane + 1) * count))
        builder.store(row, builder.bitcast(pointer, row.type.as_pointer()), align=4)
    return context.get_dummy_value()


@intrinsic
def scatter(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes to llr[first : first + LANES, j] for `scatter(llr, (first, j), value)`, the inverse of `gather`."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        precision = lanes_of(array.dtype, False).precision
        return _scatter(context, builder, signature, args, split(context, builder, args[2], value, precision))

    return types.none(array, index, value), emit


@intrinsic
def scatter_four(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Write a tuple of four real lanes at `index` and the next three indices, far faster than `scatter` would."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        items = cgutils.unpack_tuple(builder, args[2])
        columns = [split(context, builder, item, values[0], array.dtype)[0] for item in items]
        return _scatter(context, builder, signature, args, columns)

    return types.none(array, index, values), emit


def _vector_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a pointer to LANES consecutive entries of a flat array. `args` begins with the array and the start."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    vector = context.get_value_type(lanes_of(signature.args[0].dtype, False))
    return builder.bitcast(builder.gep(array.data, [args[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return array[start : start + LANES] as lanes, for a real, C-ordered array that is indexed as if it were flat."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, signature, args), align=4)

    return lanes_of(array.dtype, False)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write lanes to array[start : start + LANES], which is the inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes_of(array.dtype, False)), emit


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Ask the CPU cache to fetch what `load(array, start)` will soon read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, _vector_pointer(context, builder, signature, args), LANES * array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


def aligned_zeros(count: int) -> np.ndarray:
    """Return count · LANES float32 zeros for `load` and `store`, aligned to a cache line.

    Unlike `scratch`, NumPy puts a large array on huge pages.
    """
    buffer = np.zeros((count + 1) * LANES, np.float32)
    return buffer[-buffer.ctypes.data % _CACHE_LINE // buffer.itemsize :][: count * LANES]
