"""Arrays that are read from their files on demand. Their axes are in the order in which their author saw them.

A tile, or slab, is a rectangular part of an array that is small enough to hold in memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

Box = tuple[slice, ...]  # the position of a tile (a hyperslab, in HDF5's terms) in its array, with one slice per axis
Slabs = Iterator[tuple[Box, np.ndarray]]  # the tiles of an array, each with its position
_SLAB_ENTRIES = 1 << 21
PART_NAMES = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


class Stored(ABC):
    """An array in a file, which can be read one tile at a time."""

    shape: tuple[int, ...]

    @property
    @abstractmethod
    def dtype(self) -> np.dtype: ...

    @abstractmethod
    def slabs(self) -> Slabs:
        """Yield tiles of bounded size with their positions. Tiles may overlap, and the array is their sum."""

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def sparse(self) -> Any:
        """The array as a SciPy sparse matrix, or None if it is dense."""
        return None

    def whole(self) -> np.ndarray:
        """Read the whole array into memory."""
        array = np.zeros(self.shape, self.dtype)
        for box, values in self.slabs():
            array[box] += values
        return array

    def __str__(self) -> str:
        try:
            return f"{dimensions(self.shape)} {self.dtype.name}"
        except Exception:  # Finding the type may load the array, which can fail.
            return f"{dimensions(self.shape)}, damaged"


def dimensions(items: Iterable[object]) -> str:
    """Format a shape or a list of axes for a message, as in "4 × 2 × 12"."""
    return " × ".join(map(str, items)) or "1"


def number_type(dtype: np.dtype) -> np.dtype | None:
    """Return the type in which values of `dtype` are read, or None if they are not numbers.

    A record of a real and an imaginary part is read as a complex number.
    """
    if dtype.names:
        has_parts = _part_names(dtype) and all(dtype[name].kind in "iuf" for name in dtype.names)
        return np.result_type(dtype[0], dtype[1], np.complex64) if has_parts else None
    return dtype.newbyteorder("=") if dtype.kind in "biufc" else None


def _part_names(dtype: np.dtype) -> Sequence[str]:
    """Return the names of the real and the imaginary field of a record type, or () if it is no such pair."""
    orders = [list(dtype.names or ()), list(dtype.names or ())[::-1]]
    return next((names for names in orders if tuple(map(str.lower, names)) in PART_NAMES), ())


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Convert records of a real and an imaginary part to complex numbers. Other arrays are returned unchanged."""
    if not values.dtype.names:
        return values
    numbers = np.empty(values.shape, number_type(values.dtype))
    real, imaginary = _part_names(values.dtype)
    numbers.real, numbers.imag = values[real], values[imaginary]
    return numbers


def tiles(shape: Sequence[int], unit: Sequence[int] | None = None) -> Iterator[Box]:
    """Return the positions of tiles of bounded size that cover an array of this shape.

    A tile consists of whole `unit`s, such as the chunks of an HDF5 dataset. Without a unit, the tiles are contiguous
    and follow each other in C order.
    """
    sizes = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        sizes[axis] = max(min(sizes[axis] * max(_SLAB_ENTRIES // prod(sizes), 1), shape[axis]), 1)
        if sizes[axis] < shape[axis]:
            break
    cuts = [[slice(i, min(i + size, end)) for i in range(0, end, size)] for size, end in zip(sizes, shape, strict=True)]
    return product(*cuts)


class Tiled(Stored):
    """An array whose file can be read in tiles.

    `shape` and the tiles from `read` have the file's order of axes. With `is_reversed`, that is the reverse of the
    author's order.
    """

    def __init__(self, shape: Sequence[int], dtype: np.dtype, read: Callable[[], Slabs], is_reversed: bool) -> None:
        self.shape = tuple(shape[::-1] if is_reversed else shape)
        self._dtype = dtype
        self._read = read
        self._is_reversed = is_reversed

    @property
    def dtype(self) -> np.dtype:
        return self._dtype

    def slabs(self) -> Slabs:
        for box, values in self._read():
            yield (box[::-1], as_numbers(values).T) if self._is_reversed else (box, as_numbers(values))


class Loaded(Stored):
    """An array or a sparse matrix that must be loaded whole. `load` is called when it is first needed."""

    def __init__(self, shape: Sequence[int], load: Callable[[], Any]) -> None:
        self.shape = tuple(map(int, shape))
        self._load = load

    @classmethod
    def of(cls, values: Any) -> "Loaded":
        """Wrap an array or a sparse matrix that is already in memory."""
        return cls(values.shape, lambda: values)

    @cached_property
    def _values(self) -> Any:
        return self._load()

    @property
    def dtype(self) -> np.dtype:
        return number_type(self._values.dtype) or self._values.dtype

    @property
    def sparse(self) -> Any:
        return None if isinstance(self._values, np.ndarray) else self._values

    def slabs(self) -> Slabs:
        rows = None if self.sparse is None else self.sparse.tocsr()
        for box in tiles(self.shape):
            yield box, as_numbers(np.asarray(self._values[box])) if rows is None else rows[box].toarray()


class Pair(Stored):
    """A complex array whose real and imaginary parts are stored as two arrays."""

    def __init__(self, real: Stored, imaginary: Stored) -> None:
        self.shape = real.shape
        self._parts = (real, imaginary)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(part.dtype for part in self._parts), np.complex64)

    def slabs(self) -> Slabs:
        for part, unit in zip(self._parts, np.array([1, 1j], self.dtype), strict=True):
            for box, values in part.slabs():
                yield box, values * unit


class Stack(Stored):
    """Several arrays of one shape, stacked along a new first axis."""

    def __init__(self, members: Iterable[Stored]) -> None:
        self._members = list(members)
        self.shape = (len(self._members), *self._members[0].shape)

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{member.dtype for member in self._members})

    def slabs(self) -> Slabs:
        for i, member in enumerate(self._members):
            for box, values in member.slabs():
                yield (slice(i, i + 1), *box), values[None]
