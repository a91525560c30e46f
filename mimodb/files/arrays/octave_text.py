"""A reader for the text that Octave saves by default. Each variable is lines of `# key: value`, then numbers.

It returns a tree. Its nodes are dicts for structs, `Series` for cell and struct arrays, numeric arrays, and strings
that name the type of whatever is not read.
"""

import re
from collections.abc import Iterator
from math import prod

import numpy as np
from scipy.sparse import coo_array

from mimodb.files.arrays.stored import Loaded
from mimodb.files.arrays.tree import Node, Series, struct_array

_KEY = re.compile(r"(?m)^[ \t]*[#%] *(\w+): *(.*?)[ \t]*$")
_COMMENT = re.compile(r"(?m)^[ \t]*[#%].*")


def read_octave_text(text: str) -> Node:
    """Return the tree of the variables in a text."""
    entries = iter(re.split(r"(?m)^[ \t]*(?=[#%] name: )", text)[1:])
    return dict(_variable(entry, entries) for entry in entries)


def _numbers(text: str) -> np.ndarray:
    """Return all numbers outside the comments as a flat array. A complex number gives two entries."""
    return np.array(re.sub("[(,)]", " ", _COMMENT.sub("", text)).replace("NA", "nan").split(), float)


def _variable(entry: str, following: Iterator[str]) -> tuple[str, Node]:
    """Return the name and the tree of the variable in `entry`.

    The members of a struct or a cell array are separate entries, which are consumed from `following`.
    """
    keys = dict(_KEY.findall(entry))
    name = keys["name"]
    kind = keys["type"].removeprefix("global ")
    if not kind.endswith(("matrix", "scalar", "bool", "struct", "cell")) or kind.startswith(("null", "permutation")):
        return name, kind
    values = _numbers(entry)
    shape = [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
    if count := int(keys.get("ndims", 0)):
        shape, values = values[:count].astype(int).tolist(), values[count:]
    if kind == "cell":
        return name, Series([_variable(next(following), following)[1] for _ in range(prod(shape))])
    if kind.endswith("struct"):
        fields = dict([_variable(next(following), following) for _ in range(int(keys["length"]))])
        return name, fields if kind.startswith("scalar") else struct_array(fields)
    width = 2 if "complex" in kind else 1
    if kind.startswith("sparse"):
        rows = values.reshape(int(keys["nnz"]), 2 + width)
        return name, Loaded.of(coo_array((_joined(rows[:, 2:]), rows[:, :2].T.astype(int) - 1), shape=shape))
    values = _joined(values.reshape(-1, width))
    if "diagonal" in kind:
        return name, Loaded.of(coo_array((values, [np.arange(len(values))] * 2), shape=shape))
    return name, Loaded.of(values.reshape(shape, order="F" if count else "C"))


def _joined(parts: np.ndarray) -> np.ndarray:
    """Convert an array of shape (n, 1) to n real numbers, or one of shape (n, 2) to n complex numbers."""
    return np.ascontiguousarray(parts).view(complex if parts.shape[1] == 2 else float)[:, 0]
