"""Readers for plain HDF5 files, and for those of MATLAB v7.3 and Octave, which store the axes in reverse order.

They return a tree. Its nodes are dicts for groups and structs, `Series` for cell and struct arrays, numeric arrays, and
strings that describe whatever is not read. An array is read on demand in tiles, which are rectangular parts of it.
"""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from mimodb.files.arrays.matlab import NUMBERS, OBJECT
from mimodb.files.arrays.stored import Loaded, Slabs, as_numbers, tiles
from mimodb.files.arrays.tree import Node, Series, struct_array, tiled

_LINK = "a link, which is not followed"


def is_from_octave(file: h5py.File) -> bool:
    return any("OCTAVE_NEW_FORMAT" in child.attrs for child in _children(file).values() if child is not None)


def read_plain(item: Any, ancestors: Sequence[Any] = ()) -> Node:
    """Return the tree of an HDF5 group or dataset. `ancestors` are the groups around it, to detect cycles."""
    if item is None or item in ancestors:
        return _LINK
    if isinstance(item, h5py.Group):
        return {name: read_plain(child, [*ancestors, item]) for name, child in _children(item).items()}
    return _dataset(item, is_reversed=False)


def read_matlab_hdf5(item: Any, ancestors: Sequence[Any] = ()) -> Node:
    """Return the tree of a MATLAB v7.3 file or variable. `ancestors` are the items around it, to detect cycles."""
    if item is None or item in ancestors:
        return _LINK
    kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
    with_item = [*ancestors, item]
    if "MATLAB_sparse" in item.attrs:
        data, rows = (item[name][()] if name in item else np.zeros(0, int) for name in ("data", "ir"))
        return _sparse(data, rows, item["jc"][()], item.attrs["MATLAB_sparse"])
    if kind not in {*NUMBERS, "struct", "cell", ""}:
        return "text" if kind == "char" else OBJECT
    if isinstance(item, h5py.Group):
        children = {name: child for name, child in _children(item).items() if not name.startswith("#")}
        fields = {name: read_matlab_hdf5(child, with_item) for name, child in children.items()}
        is_array = all(
            isinstance(fields[name], Series) and "MATLAB_class" not in children[name].attrs for name in fields
        )
        return struct_array(fields) if is_array and kind == "struct" else fields
    if item.attrs.get("MATLAB_empty"):
        return "empty"
    if h5py.check_ref_dtype(item.dtype):
        return Series([read_matlab_hdf5(item.file[reference], with_item) for reference in item[()].ravel()])
    return _dataset(item, is_reversed=True)


def read_octave_hdf5(group: Any, ancestors: Sequence[Any] = ()) -> dict[str, Node]:
    """Return the variables in a group that Octave wrote. Each variable is a group with a `type` and a `value`."""
    variables: dict[str, Node] = {}
    for name, child in _children(group).items():
        if isinstance(child, h5py.Group) and child not in ancestors and "value" in child:
            variables[name] = _octave_value(child["type"][()].decode(), child["value"], [*ancestors, child])
    return variables


def _octave_value(kind: str, value: Any, ancestors: Sequence[Any]) -> Node:
    """Return the tree of the `value` of an Octave variable whose type is `kind`."""
    if kind.startswith("sparse"):
        data, rows, starts = (value[name][()].ravel() for name in ("data", "ridx", "cidx"))
        return _sparse(data, rows, starts, value["nr"][()])
    if kind == "cell":
        members = read_octave_hdf5(value, ancestors) if isinstance(value, h5py.Group) else {}
        return Series([members[name] for name in sorted(members, key=lambda name: int(name[1:]))])
    if kind.endswith("struct"):
        return (
            read_octave_hdf5(value, ancestors)
            if kind.startswith("scalar")
            else struct_array(read_octave_hdf5(value, ancestors))
        )
    if "OCTAVE_EMPTY_MATRIX" in value.parent.attrs or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return "empty"
    return _dataset(value, is_reversed=True) if kind.endswith(("matrix", "scalar", "bool")) else kind


def _children(group: Any) -> dict[str, Any]:
    """Return the members of a group by name, with None for soft and external links, which are not followed."""
    return {name: group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None for name in group}


def _dataset(item: Any, is_reversed: bool) -> Node:
    """Return a node that reads a dataset in tiles, or a description if its data is absent or in another file."""
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return "no array"
    if item.external or item.is_virtual:
        return _LINK

    def read() -> Slabs:
        return ((box, np.asarray(item[box])) for box in tiles(item.shape, item.chunks))

    return tiled(item.shape, item.dtype, read, is_reversed)


def _sparse(data: np.ndarray, rows: np.ndarray, starts: np.ndarray, height: Any) -> Node:
    """Return a sparse matrix from its compressed columns: the values, their rows, and where each column starts."""
    parts = as_numbers(data), rows.astype(np.int64), starts.astype(np.int64)
    matrix = csc_array(parts, shape=(int(height), len(starts) - 1))
    matrix.check_format()
    return Loaded.of(matrix)
