"""The structs, cells and groups of a MATLAB or HDF5 file, and the paths of their arrays, such as `user(3).H`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mimodb.files.arrays.stored import PART_NAMES, Pair, Slabs, Stack, Stored, Tiled, number_type

# A node is an array, a struct's fields by name, a Series, or a description of something that is not read.
Node: TypeAlias = "Stored | dict[str, Node] | Series | str"


@dataclass(frozen=True)
class Series:
    """A cell array or, with round brackets, an array of structs."""

    members: Sequence[Node]
    brackets: str = "{}"


def tiled(shape: Sequence[int], dtype: np.dtype, read: Callable[[], Slabs], is_reversed: bool) -> Node:
    """Return a node for an array that is read in tiles (rectangular parts). Records give an array per field.

    `read` yields each tile's index ranges with its values. `is_reversed` says that the file stores the axes in reverse.
    """
    if (numbers := number_type(dtype)) is not None:
        return Tiled(shape, numbers, read, is_reversed)

    def field(name: str) -> Slabs:
        return ((box, values[name]) for box, values in read())

    fields = {name: tiled(shape, dtype[name], partial(field, name), is_reversed) for name in dtype.names or ()}
    return fields or ("text" if dtype.kind in "SU" else "no numbers")


def struct_array(fields: dict[str, Any]) -> Node:
    """Return an array of structs, given for each field a Series of its values. A single struct is returned bare."""
    columns = [value.members if isinstance(value, Series) else [value] for value in fields.values()]
    elements: list[Node] = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
    return elements[0] if len(elements) == 1 else Series(elements, "()")


def leaves(node: Node, separator: str, path: str = "") -> Iterator[tuple[str, Stored | str, bool]]:
    """Yield the path of every leaf below a node, the leaf, and whether it is listed to the user.

    Equally shaped arrays in the members of a Series are listed as one stack, such as `runs{:}`. They are also yielded
    singly and unlisted, so that the user can still name them.
    """
    if isinstance(node, dict):
        for name, child in node.items():
            yield from leaves(child, separator, f"{path}{separator}{name}" if path else name)
    elif isinstance(node, Series):
        opening, closing = tuple(node.brackets)
        by_member = [list(leaves(member, separator, "*")) for member in node.members]
        by_subpath: dict[str, list[Stored]] = {}
        for subpath, leaf, is_listed in (entry for entries in by_member for entry in entries):
            if is_listed and isinstance(leaf, Stored) and leaf.size:
                by_subpath.setdefault(subpath, []).append(leaf)
        stacks = {
            subpath: arrays
            for subpath, arrays in by_subpath.items()
            if len(arrays) > 1 and len({array.shape for array in arrays}) == 1
        }
        for subpath, arrays in stacks.items():
            yield f"{path}{opening}:{closing}{subpath[1:]}", Stack(arrays), True
        for number, entries in enumerate(by_member, 1):
            for subpath, leaf, is_listed in entries:
                yield f"{path}{opening}{number}{closing}{subpath[1:]}", leaf, is_listed and subpath not in stacks
    else:
        yield path, node, True


def pairs(arrays: dict[str, Stored]) -> Iterator[tuple[str, str, Pair]]:
    """Yield the names of every real and imaginary part that belong together, and the complex array that they form.

    The parts are real arrays of one shape with matching names, such as `Hre` and `Him`, or `real_h` and `imag_h`.
    """
    by_name = {name.lower(): name for name in arrays}
    for name, real in arrays.items():
        for first, second in PART_NAMES:
            for pattern in (rf"{first}$", rf"(?<![^./]){first}(?=[^./]*$)"):
                other = by_name.get(re.sub(pattern, second, name.lower(), count=1), name)
                if other != name and are_parts(real, arrays[other]):
                    yield name, other, Pair(real, arrays[other])


def are_parts(real: Stored, imaginary: Stored) -> bool:
    """Return whether two arrays can be the parts of a complex one: both real, of one shape, and not scalars."""
    return real.shape == imaginary.shape and real.size > 1 and "c" not in (real.dtype.kind, imaginary.dtype.kind)
