"""Readers for NumPy's .npy and .npz, and for SciPy's sparse .npz. Nothing is unpickled.

They return a tree, which here is a dict of arrays by name, with a description in place of anything that is not read. An
array is read on demand in tiles, which are rectangular parts of it.
"""

import zipfile
from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from mimodb.files.arrays.stored import Loaded, Slabs, tiles
from mimodb.files.arrays.tree import Node, tiled

Opener = Callable[[], IO[bytes]]


def read_npy(path: Path, name: str) -> Node:
    """Return a tree that holds the array of a .npy file under `name`."""
    return {name: _array(lambda: path.open("rb"))}


def read_npz(archive: zipfile.ZipFile, name: str) -> Node:
    """Return the tree of the arrays in a .npz file. A SciPy sparse matrix has no name in its file, and gets `name`."""
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):
        from scipy.sparse import load_npz

        return {name: Loaded.of(load_npz(archive.filename))}
    return {member.removesuffix(".npy"): _array(partial(archive.open, member)) for member in members}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read a .npy header, and return the shape, whether the order is Fortran's, and the type."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0)(file)


def _array(opener: Opener) -> Node:
    """Return a node that reads .npy data in tiles. `opener` opens that data at its start."""
    with opener() as file:
        shape, is_fortran, dtype = _header(file)
    if dtype.hasobject:
        return "pickled objects, which are never loaded; save plain arrays"
    stored_shape = shape[::-1] if is_fortran else shape

    def read() -> Slabs:
        with opener() as file:
            _header(file)
            for box in tiles(stored_shape):
                sizes = [span.stop - span.start for span in box]
                if len(data := file.read(length := prod(sizes) * dtype.itemsize)) < length:
                    raise EOFError("it ends too soon")
                yield box, np.frombuffer(data, dtype).reshape(sizes)

    return tiled(stored_shape, dtype, read, is_fortran)
