"""Storage of dataclasses of arrays as compressed .npz bytes, which `numpy.load` can read.

Equal values give equal bytes.
"""

import io
import zipfile
import zlib
from dataclasses import fields
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from mimodb.errors import MimodbError

_Record = TypeVar("_Record")


def npy_bytes(array: np.ndarray) -> bytes:
    """Return the bytes of a .npy file that holds the array."""
    return _header(array.shape, array.dtype) + array.tobytes()


def npy_view(data: bytes) -> np.ndarray:
    """Return the array in the result of `npy_bytes`, without copying it.

    This is faster than NumPy's reader, which spends most of its time on the header.
    """
    start = 10 + int.from_bytes(data[8:10], "little")
    shape, dtype = _layout(data[:start])
    return np.frombuffer(data, dtype, offset=start).reshape(shape)


@lru_cache(4096)
def _header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """Return the .npy header for an array of this shape and type."""
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return buffer.getvalue()


@lru_cache(4096)
def _layout(header: bytes) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type that a .npy header states."""
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header[8:]))
    return shape, dtype


def pack(record: Any) -> bytes:
    """Return the fields of a dataclass as .npz bytes, and leave out the scalars that have their default value.

    Integers must be counts or indices, since they are stored in the narrowest unsigned type that holds them.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for field in fields(record):
            array = np.asarray(getattr(record, field.name))
            if array.ndim == 0 and array.item() == field.default:
                continue
            if array.dtype.kind == "i":
                array = array.astype(np.min_scalar_type(array.max(initial=0)))
            archive.writestr(zipfile.ZipInfo(f"{field.name}.npy"), npy_bytes(array), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def unpack(kind: type[_Record], data: bytes) -> _Record:
    """Rebuild a dataclass of the type `kind` from the result of `pack`. Integer arrays come back as int64."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {name.removesuffix(".npy"): npy_view(archive.read(name)) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
        raise MimodbError("stored data is damaged; restore the database from a backup") from None
    return kind(**{name: _widen(array) for name, array in arrays.items()})


def _widen(array: np.ndarray) -> Any:
    """Convert a 0-d array to a Python scalar, and an unsigned array to int64."""
    if array.ndim == 0:
        return array.item()
    return array.astype(np.int64) if array.dtype.kind == "u" else array
