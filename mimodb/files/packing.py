"""Dataclasses of arrays as compressed .npz bytes, which `numpy.load` reads. Equal values give equal bytes."""

import io
import zipfile
import zlib
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from mimodb.errors import MimodbError

_Record = TypeVar("_Record")


def pack(record: Any) -> bytes:
    """Counts and indices are stored in the narrowest unsigned type that holds them."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for field in fields(record):
            array, member = np.asarray(getattr(record, field.name)), io.BytesIO()
            if array.dtype.kind == "i":
                array = array.astype(np.min_scalar_type(array.max(initial=0)))
            np.lib.format.write_array(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{field.name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def unpack(kind: type[_Record], data: bytes) -> _Record:
    """The inverse of `pack`. Integer arrays come back as int64."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise MimodbError(f"stored data is damaged ({error}); restore the database from a backup") from None
    return kind(**{name: _widen(array) for name, array in arrays.items()})


def _widen(array: np.ndarray) -> Any:
    if array.ndim == 0:
        return array.item()
    return array.astype(np.int64) if array.dtype.kind == "u" else array
