"""Structs, cells and groups, and the paths by which their arrays are known: `ch.H`, `runs{2}`, `user(3).channel`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mimodb.files.arrays.stored import PART_NAMES, Pair, Slabs, Stack, Stored, Tiled, number_type

# An array, a struct's fields, a Series, or the words for something else.
Node: TypeAlias = "Stored | dict[str, Node] | Series | str"


@dataclass(frozen=True)
class Series:
    """A cell array or, with round brackets, an array of structs."""

    members: Sequence[Node]
    brackets: str = "{}"


def tiled(shape: Sequence[int], dtype: np.dtype, read: Callable[[], Slabs], is_reversed: bool) -> Node:
    """An array of numbers, or one for each field of its records."""
    if (numbers := number_type(dtype)) is not None:
        return Tiled(shape, numbers, read, is_reversed)

    def field(name: str) -> Slabs:
        return ((box, values[name]) for box, values in read())

    fields = {name: tiled(shape, dtype[name], partial(field, name), is_reversed) for name in dtype.names or ()}
    return fields or ("text" if dtype.kind in "SU" else "no numbers")


def struct_array(fields: dict[str, Any]) -> Node:
    """From the fields, each a Series of the elements' values."""
    columns = [value.members if isinstance(value, Series) else [value] for value in fields.values()]
    elements: list[Node] = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
    return elements[0] if len(elements) == 1 else Series(elements, "()")


def leaves(node: Node, separator: str, path: str = "") -> Iterator[tuple[str, Stored | str, bool]]:
    """Each with whether it is listed. Like arrays of a Series are listed as one, `runs{:}`, but can be named singly."""
    if isinstance(node, dict):
        for name, child in node.items():
            yield from leaves(child, separator, f"{path}{separator}{name}" if path else name)
    elif isinstance(node, Series):
        (opening, closing), found = tuple(node.brackets), [list(leaves(each, separator, "*")) for each in node.members]
        alike: dict[str, list[Stored]] = {}
        for rest, leaf, is_listed in (each for own in found for each in own):
            if is_listed and isinstance(leaf, Stored) and leaf.size:
                alike.setdefault(rest, []).append(leaf)
        stacks = {rest: own for rest, own in alike.items() if len(own) > 1 and len({each.shape for each in own}) == 1}
        for rest, own in stacks.items():
            yield f"{path}{opening}:{closing}{rest[1:]}", Stack(own), True
        for number, members in enumerate(found, 1):
            for rest, leaf, is_listed in members:
                yield f"{path}{opening}{number}{closing}{rest[1:]}", leaf, is_listed and rest not in stacks
    else:
        yield path, node, True


def pairs(arrays: dict[str, Stored]) -> Iterator[tuple[str, str, Pair]]:
    """Real arrays of one shape that are named as two parts, such as `Hre` and `Him`, or `real_h` and `imag_h`."""
    by_name = {name.lower(): name for name in arrays}
    for name, real in arrays.items():
        for first, second in PART_NAMES:
            for pattern in (rf"{first}$", rf"(?<![^./]){first}(?=[^./]*$)"):
                other = by_name.get(re.sub(pattern, second, name.lower(), count=1), name)
                if other != name and are_parts(real, arrays[other]):
                    yield name, other, Pair(real, arrays[other])


def are_parts(real: Stored, imaginary: Stored) -> bool:
    return real.shape == imaginary.shape and real.size > 1 and "c" not in (real.dtype.kind, imaginary.dtype.kind)
