"""Numeric arrays from .npy, .npz and MATLAB .mat files. Sizes are checked first, and nothing is unpickled."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from mimodb.errors import MimodbError
from mimodb.files.text import MEGABYTE, check_file

SUFFIXES = (".npy", ".npz", ".mat")
MAX_BYTES = 1024 * MEGABYTE
_MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}


class ArrayFile:
    """`shapes` holds the file's numeric variables, with the axes in the order in which their author saw them."""

    def __init__(self, path: Path) -> None:
        self.path, self.format = path, path.suffix.lower()
        if self.format not in SUFFIXES:
            raise MimodbError(f"{path} must be a .npy, .npz or .mat file")
        check_file(path, MAX_BYTES)
        with self._reading():
            if self.format == ".mat":
                import h5py

                self.format = ".h5" if h5py.is_hdf5(path) else ".mat"
            self.shapes = dict(self._variables())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from scipy.io.matlab import MatReadError

        try:
            yield
        except MimodbError:
            raise
        except (
            ValueError,
            TypeError,
            OSError,
            EOFError,
            IndexError,
            zipfile.BadZipFile,
            zlib.error,
            MatReadError,
        ) as error:
            raise MimodbError(f"{self.path} is damaged or no {self.path.suffix} file: {error}") from None

    def _variables(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        if self.format == ".npy":
            with self.path.open("rb") as file:
                yield from self._npy_header(self.path.stem, file)
        elif self.format == ".npz":
            with zipfile.ZipFile(self.path) as archive:
                for member in archive.namelist():
                    with archive.open(member) as packed:
                        yield from self._npy_header(member.removesuffix(".npy"), packed)
        elif self.format == ".mat":
            from scipy.io import whosmat

            yield from ((name, shape) for name, shape, kind in whosmat(str(self.path)) if kind in _MATLAB_NUMBERS)
        else:
            import h5py

            with h5py.File(self.path, "r") as store:
                for name in store:
                    item = store[name] if isinstance(store.get(name, getlink=True), h5py.HardLink) else None
                    if isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual:
                        kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
                        if kind in _MATLAB_NUMBERS and (
                            item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
                        ):
                            yield name, item.shape[::-1]

    def _npy_header(self, name: str, file: IO[bytes]) -> Iterator[tuple[str, tuple[int, ...]]]:
        formats = np.lib.format
        is_first_version = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise MimodbError(
                f"{self.path} holds pickled objects in {name!r}, which are never loaded; save plain arrays"
            )
        if dtype.kind in "biufc":
            yield name, shape

    def load(self, name: str, max_entries: int) -> np.ndarray:
        if prod(self.shapes[name]) > max_entries:
            raise MimodbError(
                f"{self.path}: {name!r} may have at most {max_entries:,} entries, got {self.shapes[name]}"
            )
        with self._reading():
            if self.format == ".npy":
                return np.load(self.path, allow_pickle=False)
            if self.format == ".npz":
                with np.load(self.path, allow_pickle=False) as archive:
                    return archive[name]
            if self.format == ".mat":
                from scipy.io import loadmat

                return loadmat(str(self.path), variable_names=[name])[name]
            import h5py

            with h5py.File(self.path, "r") as store:
                array = np.asarray(store[name][()]).T
            return array["real"] + 1j * array["imag"] if array.dtype.names else array
