"""Layouts, such as `n,rx,tx`: a name for each axis of an array."""

import re
from collections.abc import Mapping, Sequence
from math import prod

from mimodb.errors import MimodbError, unknown
from mimodb.files.arrays.stored import dimensions
from mimodb.options.notation import tidy

Axes = tuple[str, ...]
DRAWS = "n"
_DRAWS = "n|draws?|batch|time|t|snapshots?|symbols?|slots?|samples?|users?|ues?|frames?|vectors?|snrs?|_"


def layout_of(text: str, flag: str, spellings: Mapping[str, str]) -> Axes:
    """`spellings` has a pattern for each axis but that of draws."""
    patterns, axes = {DRAWS: _DRAWS, **spellings}, []
    for word in re.split("[,×-]", tidy(text).strip("()[]")):
        if not (axis := next((name for name, pattern in patterns.items() if re.fullmatch(pattern, word)), None)):
            raise unknown(f"axis in {flag}", word, patterns)
        axes.append(axis)
    return tuple(axes)


def size_along(axis: str, axes: Axes, shape: Sequence[int]) -> int:
    return prod(size for name, size in zip(axes, shape, strict=True) if name == axis)


def spread_over(names: Axes, shape: Sequence[int]) -> Axes | None:
    """The names on the axes that are longer than 1, if they are as many."""
    if len(names) != sum(size != 1 for size in shape):
        return None
    left = iter(names)
    return tuple(DRAWS if size == 1 else next(left) for size in shape)


def only_reading(readings: Sequence[Axes], shape: Sequence[int], what: str, flag: str) -> Axes:
    """Two readings that differ only in axes of length 1 are one."""
    distinct = {
        tuple(axis for axis, size in zip(each, shape, strict=True) if size != 1): each for each in readings[::-1]
    }
    if len(distinct) > 1:
        flags = " or ".join(f"{flag} {','.join(each)}" for each in readings if each in distinct.values())
        raise MimodbError(f"{what} has the shape {dimensions(shape)}, which has several readings; add {flags}")
    return readings[0]
