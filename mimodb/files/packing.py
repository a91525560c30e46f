"""Dataclasses of arrays as compressed .npz bytes, which `numpy.load` reads. Equal values give equal bytes."""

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
    return _header(array.shape, array.dtype) + array.tobytes()


def npy_view(data: bytes) -> np.ndarray:
    """The inverse of `npy_bytes`, without a copy. NumPy's own reader spends most of its time on the header."""
    start = 10 + int.from_bytes(data[8:10], "little")
    shape, dtype = _layout(data[:start])
    return np.frombuffer(data, dtype, offset=start).reshape(shape)


@lru_cache(4096)
def _header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return buffer.getvalue()


@lru_cache(4096)
def _layout(header: bytes) -> tuple[tuple[int, ...], np.dtype]:
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header[8:]))
    return shape, dtype


def pack(record: Any) -> bytes:
    """Counts and indices are stored in the narrowest unsigned type that holds them. Defaults are left out."""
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
    """The inverse of `pack`. Integer arrays come back as int64."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {name.removesuffix(".npy"): npy_view(archive.read(name)) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
        raise MimodbError("stored data is damaged; restore the database from a backup") from None
    return kind(**{name: _widen(array) for name, array in arrays.items()})


def _widen(array: np.ndarray) -> Any:
    if array.ndim == 0:
        return array.item()
    return array.astype(np.int64) if array.dtype.kind == "u" else array
