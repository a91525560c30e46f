"""A reader for MATLAB's formats up to v7, which SciPy reads one whole variable at a time.

It returns a tree. Its nodes are dicts for structs, `Series` for cell and struct arrays, numeric arrays, and strings
that describe whatever is not read.
"""

import warnings
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from mimodb.files.arrays.stored import Loaded
from mimodb.files.arrays.tree import Node, Series, struct_array

NUMBERS = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
OBJECT = "a MATLAB object, which only MATLAB reads; save the arrays in it, as with x = object.field; save data.mat x"
_MOST_ENTRIES = 1 << 28


def read_matlab(path: Path) -> Node:
    """Return the tree of the variables in a .mat file."""
    try:
        variables = whosmat(str(path), appendmat=False)
    except TypeError:  # whosmat fails on MATLAB objects, but loadmat does not.
        return {name: _node(value) for name, value in _load(path).items() if not name.startswith("__")}
    return {name: _variable(path, name, shape, kind) for name, shape, kind in variables if not name.startswith("__")}


def _variable(path: Path, name: str, shape: tuple[int, ...], kind: str) -> Node:
    """Return the node of one variable. A numeric array is loaded only when it is used."""
    if kind not in NUMBERS:
        return _node(_load(path, name))
    if kind != "logical" and prod(shape) > _MOST_ENTRIES:  # A logical array may be sparse.
        return f"over {_MOST_ENTRIES:,} entries; save it with -v7.3"
    return Loaded(shape, partial(_load, path, name))


def _load(path: Path, name: str | None = None) -> Any:
    """Load the variable `name`, or without a name a dict of all variables."""
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(str(path), appendmat=False, variable_names=name and [name])
    return loaded[name] if name else loaded


def _node(value: Any) -> Node:
    """Convert a value from `loadmat` to a tree."""
    if isinstance(value, MatlabOpaque | MatlabFunction) or not hasattr(value, "dtype"):
        return OBJECT
    if value.dtype.names:
        return struct_array({name: _node(np.asarray(value[name], object)) for name in value.dtype.names})
    if value.dtype.hasobject:
        return Series([_node(member) for member in value.ravel(order="F")])
    return Loaded.of(value) if value.dtype.kind in "biufc" else "text"
