"""The Numba types behind `Lanes`, and conversions between them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, make_attribute_wrapper, models, register_model

LANES = 16

Lanes: TypeAlias = Any  # one real, complex or boolean number for each of LANES samples
LaneArray: TypeAlias = Any  # an array of Lanes, from `scratch`

_ELEMENTS = {types.boolean: ir.IntType(1), types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
_COMPLEX = {types.float32: types.complex64, types.float64: types.complex128}


class LanesType(types.Type):
    """The Numba type of LANES numbers of one `dtype`. Its `precision` is the type of their real part."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.precision = getattr(dtype, "underlying_float", dtype)
        super().__init__(f"Lanes({dtype})")


class RealLanes(LanesType):
    """The Numba type of real or boolean lanes."""


class ComplexLanes(LanesType):
    """The Numba type of complex lanes."""


@register_model(RealLanes)
class _RealModel(models.PrimitiveModel):
    """The representation of real lanes as one LLVM vector."""

    def __init__(self, manager: Any, kind: RealLanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.dtype], LANES))


@register_model(ComplexLanes)
class _ComplexModel(models.StructModel):
    """The representation of complex lanes as one vector of real parts and one of imaginary parts."""

    def __init__(self, manager: Any, kind: ComplexLanes) -> None:
        part = RealLanes(kind.precision)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


make_attribute_wrapper(ComplexLanes, "real", "real")
make_attribute_wrapper(ComplexLanes, "imag", "imag")

MASK = RealLanes(types.boolean)


def is_complex(kind: Any) -> bool:
    return isinstance(kind, ComplexLanes | types.Complex)


def lanes_of(precision: Any, complex_valued: bool) -> LanesType:
    """Return the Numba type of real or complex lanes with the precision of a real or complex scalar type."""
    precision = getattr(precision, "underlying_float", precision)
    return ComplexLanes(_COMPLEX[precision]) if complex_valued else RealLanes(precision)


def common_type(*kinds: Any) -> LanesType | None:
    """Return the Numba type of an operation on lanes and scalars, or None if they do not mix.

    Scalars take the precision of the lanes. Lanes of different precisions never mix without `cast`.
    """
    precisions = {kind.precision for kind in kinds if isinstance(kind, LanesType)}
    if len(precisions) != 1 or not all(isinstance(kind, LanesType | types.Number) for kind in kinds):
        return None
    return lanes_of(precisions.pop(), any(map(is_complex, kinds)))


def split(context: Any, builder: Any, value: Any, kind: Any, precision: Any) -> list[Any]:
    """Return lanes or a scalar as LLVM vectors of `precision`: [real] or [real, imaginary]."""
    if is_complex(kind):
        part = RealLanes(kind.precision) if isinstance(kind, LanesType) else kind.underlying_float
        return [split(context, builder, builder.extract_value(value, i), part, precision)[0] for i in (0, 1)]
    vector = ir.VectorType(_ELEMENTS[precision], LANES)
    if not isinstance(kind, LanesType):
        scalar = context.cast(builder, value, kind, precision)
        first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
        return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))]
    if kind.dtype == precision:
        return [value]
    return [(builder.fpext if precision == types.float64 else builder.fptrunc)(value, vector)]


def join(builder: Any, parts: list[Any]) -> Any:
    """Return the value of real or complex lanes from its LLVM vectors, which is the inverse of `split`."""
    if len(parts) == 1:
        return parts[0]
    pair = ir.LiteralStructType([part.type for part in parts])(ir.Undefined)
    return builder.insert_value(builder.insert_value(pair, parts[0], 0), parts[1], 1)


def shuffle(builder: Any, a: Any, b: Any, positions: Sequence[int]) -> Any:
    """Emit the vector of the entries at `positions` in the concatenation of the vectors `a` and `b`."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(positions))(list(positions)))


def convert(context: Any, builder: Any, value: Any, kind: Any, target: LanesType) -> Any:
    """Emit the conversion of lanes or a scalar of the Numba type `kind` to lanes of the type `target`."""
    parts = split(context, builder, value, kind, target.precision)
    if is_complex(target) and len(parts) == 1:
        parts.append(parts[0].type(None))
    return join(builder, parts)


def _conversion(result: LanesType, value: Any, other: Any) -> Any:
    """Return the signature and the emitter of an intrinsic that converts its first argument to the type `result`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[0], value, result)

    return result(value, other), emit


@intrinsic
def cast(_: Any, value: Any, precision: Any) -> Any:
    """Convert lanes or a scalar to lanes with the precision of a dtype or other lanes, as in `cast(x, np.float32)`."""
    return _conversion(lanes_of(precision.dtype, is_complex(value)), value, precision)


@intrinsic
def full(_: Any, value: Any, like: Any) -> Any:
    """Return lanes that all hold the scalar `value`, as in `full(0.0, like)`.

    They have the element type of `like`, which is a dtype, lanes or an array.
    """
    return _conversion(lanes_of(like.dtype, is_complex(like.dtype)), value, like)
