"""The text that Octave saves by default: for each variable, lines of `# key: value` and then its numbers."""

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
    entries = iter(re.split(r"(?m)^[ \t]*(?=[#%] name: )", text)[1:])
    return dict(_variable(entry, entries) for entry in entries)


def _numbers(text: str) -> np.ndarray:
    return np.array(re.sub("[(,)]", " ", _COMMENT.sub("", text)).replace("NA", "nan").split(), float)


def _variable(entry: str, following: Iterator[str]) -> tuple[str, Node]:
    """The members of a struct or a cell are the entries that follow it."""
    keys = dict(_KEY.findall(entry))
    name, kind = keys["name"], keys["type"].removeprefix("global ")
    if not kind.endswith(("matrix", "scalar", "bool", "struct", "cell")) or kind.startswith(("null", "permutation")):
        return name, kind
    values, shape = _numbers(entry), [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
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
    return np.ascontiguousarray(parts).view(complex if parts.shape[1] == 2 else float)[:, 0]
