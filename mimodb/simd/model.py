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
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.precision = getattr(dtype, "underlying_float", dtype)
        super().__init__(f"Lanes({dtype})")


class RealLanes(LanesType):
    pass


class ComplexLanes(LanesType):
    pass


@register_model(RealLanes)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RealLanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.dtype], LANES))


@register_model(ComplexLanes)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: ComplexLanes) -> None:
        part = RealLanes(kind.precision)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


make_attribute_wrapper(ComplexLanes, "real", "real")
make_attribute_wrapper(ComplexLanes, "imag", "imag")

MASK = RealLanes(types.boolean)


def is_complex(kind: Any) -> bool:
    return isinstance(kind, ComplexLanes | types.Complex)


def lanes_of(precision: Any, complex_valued: bool) -> LanesType:
    precision = getattr(precision, "underlying_float", precision)
    return ComplexLanes(_COMPLEX[precision]) if complex_valued else RealLanes(precision)


def common_type(*kinds: Any) -> LanesType | None:
    """The type of a mix of lanes and scalars. Scalars adapt; precisions never mix without `cast`."""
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
    """The inverse of `split`."""
    if len(parts) == 1:
        return parts[0]
    pair = ir.LiteralStructType([part.type for part in parts])(ir.Undefined)
    return builder.insert_value(builder.insert_value(pair, parts[0], 0), parts[1], 1)


def shuffle(builder: Any, a: Any, b: Any, positions: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(positions))(list(positions)))


def convert(context: Any, builder: Any, value: Any, kind: Any, target: LanesType) -> Any:
    parts = split(context, builder, value, kind, target.precision)
    if is_complex(target) and len(parts) == 1:
        parts.append(parts[0].type(None))
    return join(builder, parts)


def _conversion(result: LanesType, value: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[0], value, result)

    return result(value, other), emit


@intrinsic
def cast(_: Any, value: Any, precision: Any) -> Any:
    """`cast(value, np.float32)`: lanes or a scalar as lanes of the precision of a dtype, or of other lanes."""
    return _conversion(lanes_of(precision.dtype, is_complex(value)), value, precision)


@intrinsic
def full(_: Any, value: Any, like: Any) -> Any:
    """`full(0.0, like)`: a scalar in every lane, in the type of a dtype, of lanes or of an array's elements."""
    return _conversion(lanes_of(like.dtype, is_complex(like.dtype)), value, like)
