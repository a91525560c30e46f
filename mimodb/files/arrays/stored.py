"""An array that is still in its file. Its axes are in the order in which its author saw them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

Box = tuple[slice, ...]
Slabs = Iterator[tuple[Box, np.ndarray]]
_SLAB_ENTRIES = 1 << 21
PART_NAMES = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


class Stored(ABC):
    shape: tuple[int, ...]

    @property
    @abstractmethod
    def dtype(self) -> np.dtype: ...

    @abstractmethod
    def slabs(self) -> Slabs:
        """Pieces of bounded size, each with its place. They add up to the array."""

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def sparse(self) -> Any:
        """SciPy's form, if it is a sparse matrix."""
        return None

    def whole(self) -> np.ndarray:
        array = np.zeros(self.shape, self.dtype)
        for box, values in self.slabs():
            array[box] += values
        return array

    def __str__(self) -> str:
        try:
            return f"{dimensions(self.shape)} {self.dtype.name}"
        except Exception:  # its type may show only once it is loaded
            return f"{dimensions(self.shape)}, damaged"


def dimensions(items: Iterable[object]) -> str:
    return " × ".join(map(str, items)) or "1"


def number_type(dtype: np.dtype) -> np.dtype | None:
    """That of its numbers, if it holds any. A record of a real and an imaginary part is complex."""
    if dtype.names:
        has_parts = _part_names(dtype) and all(dtype[name].kind in "iuf" for name in dtype.names)
        return np.result_type(dtype[0], dtype[1], np.complex64) if has_parts else None
    return dtype.newbyteorder("=") if dtype.kind in "biufc" else None


def _part_names(dtype: np.dtype) -> Sequence[str]:
    orders = [list(dtype.names or ()), list(dtype.names or ())[::-1]]
    return next((names for names in orders if tuple(map(str.lower, names)) in PART_NAMES), ())


def as_numbers(values: np.ndarray) -> np.ndarray:
    if not values.dtype.names:
        return values
    numbers, (real, imaginary) = np.empty(values.shape, number_type(values.dtype)), _part_names(values.dtype)
    numbers.real, numbers.imag = values[real], values[imaginary]
    return numbers


def tiles(shape: Sequence[int], unit: Sequence[int] | None = None) -> Iterator[Box]:
    """Boxes of whole `unit`s. Without one, they follow each other as the entries of a C array do."""
    sizes = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        sizes[axis] = max(min(sizes[axis] * max(_SLAB_ENTRIES // prod(sizes), 1), shape[axis]), 1)
        if sizes[axis] < shape[axis]:
            break
    cuts = [[slice(i, min(i + size, end)) for i in range(0, end, size)] for size, end in zip(sizes, shape, strict=True)]
    return product(*cuts)


class Tiled(Stored):
    """`read` gives the slabs as the file has them. If `is_reversed`, that has the author's last axis first."""

    def __init__(self, shape: Sequence[int], dtype: np.dtype, read: Callable[[], Slabs], is_reversed: bool) -> None:
        self.shape = tuple(shape[::-1] if is_reversed else shape)
        self._dtype, self._read, self._is_reversed = dtype, read, is_reversed

    @property
    def dtype(self) -> np.dtype:
        return self._dtype

    def slabs(self) -> Slabs:
        for box, values in self._read():
            yield (box[::-1], as_numbers(values).T) if self._is_reversed else (box, as_numbers(values))


class Loaded(Stored):
    """Of a format that is read whole. It may be a sparse matrix."""

    def __init__(self, shape: Sequence[int], load: Callable[[], Any]) -> None:
        self.shape, self._load = tuple(map(int, shape)), load

    @classmethod
    def of(cls, values: Any) -> "Loaded":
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
    """A real and an imaginary part."""

    def __init__(self, real: Stored, imaginary: Stored) -> None:
        self.shape, self._parts = real.shape, (real, imaginary)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(part.dtype for part in self._parts), np.complex64)

    def slabs(self) -> Slabs:
        for part, unit in zip(self._parts, np.array([1, 1j], self.dtype), strict=True):
            for box, values in part.slabs():
                yield box, values * unit


class Stack(Stored):
    """Arrays of one shape, along a new first axis."""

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
