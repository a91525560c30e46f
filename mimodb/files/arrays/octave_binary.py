"""A reader for the files that Octave saves with -binary or -float-binary.

It returns a tree. Its nodes are dicts for structs, `Series` for cell and struct arrays, numeric arrays, and strings
that describe whatever is not read.
"""

from math import prod

import numpy as np
from scipy.sparse import csc_array

from mimodb.files.arrays.stored import Loaded
from mimodb.files.arrays.tree import Node, Series, struct_array

_SAVED_TYPES = ["u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8"]  # by Octave's code for each type


class _UnknownType(Exception):
    """A variable has a type that is not read. Its length is unknown, so nothing after it can be read either."""


def read_octave_binary(data: bytes) -> Node:
    """Return the tree of the variables in a file, up to the first one of an unknown type."""
    reader = _Reader(data)
    variables = dict[str, Node]()
    try:
        while reader.offset < len(data):
            variables.update([reader.variable()])
    except _UnknownType as error:
        variables["…"] = f"a {error} and all that follows it, which are not read; save the file with -v7"
    return variables


class _Reader:
    """A cursor that decodes the bytes of a file in order. `offset` is its position."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._order = "<" if data[9:10] == b"L" else ">"
        self.offset = 11  # The header is "Octave-1-", a letter for the byte order, and a byte for the float format.

    def _take(self, kind: str, count: int = 1) -> np.ndarray:
        """Read `count` values of the NumPy type `kind`, in the file's byte order."""
        if count < 0:
            raise ValueError("a negative size")
        values = np.frombuffer(self._data, self._order + kind, count, self.offset)
        self.offset += values.nbytes
        return values

    def _integer(self) -> int:
        return int(self._take("i4")[0])

    def _text(self) -> str:
        return self._take("u1", self._integer()).tobytes().decode(errors="replace")

    def _shape(self) -> list[int]:
        """Read the shape of an array, which is stored after its negated number of axes."""
        return self._take("i4", -self._integer()).tolist()

    def _reals(self, count: int, is_complex: bool) -> np.ndarray:
        """Read `count` real or complex numbers. Octave saves them in the narrowest type that holds them."""
        values = self._take(_SAVED_TYPES[self._take("u1")[0]], count * (2 if is_complex else 1))
        return values.astype(float).view(complex) if is_complex else values

    def variable(self) -> tuple[str, Node]:
        """Read the next variable, and return its name and its tree."""
        name = self._text()
        _help = self._text()
        _flags = self._take("u1", 2)
        return name, self._value(self._text())

    def _value(self, kind: str) -> Node:
        """Read a value whose Octave type is `kind`."""
        first = kind.partition(" ")[0]
        is_complex = "complex" in kind
        if kind == "cell":
            return Series([self.variable()[1] for _ in range(prod(self._shape()))])
        if kind == "scalar struct":
            return dict([self.variable() for _ in range(self._integer())])
        if kind == "struct":
            self._shape()
            return struct_array(dict([self.variable() for _ in range(self._integer())]))
        if kind.endswith("string"):
            self._take("u1", prod(self._shape()))
            return "text"
        if kind.endswith("range"):
            self._reals(3, False)
            return "range"
        if first == "sparse":
            _, height, width, count = self._take("i4", 4).tolist()
            starts, rows = self._take("i4", width + 1), self._take("i4", count)
            values = self._take("u1", count) if "bool" in kind else self._reals(count, is_complex)
            matrix = csc_array((values.copy(), rows.astype(int), starts.astype(int)), shape=(height, width))
            matrix.check_format()
            return Loaded.of(matrix)
        if not kind.endswith(("matrix", "scalar", "bool")) or "diagonal" in kind or first == "permutation":
            raise _UnknownType(kind)
        shape = self._shape() if kind.endswith("matrix") else [1, 1]
        is_plain = first == "bool" or "int" in first
        values = self._take(np.dtype(first).str[1:], prod(shape)) if is_plain else self._reals(prod(shape), is_complex)
        return Loaded.of(values.reshape(shape, order="F"))
