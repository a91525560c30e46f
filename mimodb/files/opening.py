"""Opening a user's file as bytes, gzipped or not, within a limit on its size."""

import gzip
import io
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mimodb.errors import MimodbError

MEGABYTE = 1 << 20
_GZIP = b"\x1f\x8b\x08"


def check_file(path: Path, limit: float) -> None:
    """Refuse a file that is missing, unreadable or larger than `limit` bytes."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise MimodbError(f"{path} is not a regular file")
        path.open("rb").close()
    except OSError as error:
        raise MimodbError(f"cannot read {path}: {error.strerror}") from None
    if size > limit:
        raise MimodbError(f"{path} has {size / MEGABYTE:,.1f} MB, and the limit is {limit // MEGABYTE:,} MB")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


class _Unpacking(io.RawIOBase):
    """A stream of the unpacked bytes of a gzip file. It raises a MimodbError on damage or beyond `limit` bytes."""

    def __init__(self, path: Path, file: gzip.GzipFile, limit: float) -> None:
        self._path = path
        self._file = file
        self._limit = limit

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._file.readinto(buffer)
        except (OSError, EOFError, zlib.error) as error:
            raise MimodbError(f"{self._path} is a damaged gzip file: {error}") from None
        if self._file.tell() > self._limit:
            raise MimodbError(f"{self._path} unpacks to more than the limit of {self._limit // MEGABYTE:,} MB")
        return count


@contextmanager
def open_bytes(path: Path, limit: float) -> Iterator[BinaryIO]:
    """Open a file for reading, and unpack it if it is gzipped. Neither size may exceed `limit` bytes."""
    check_file(path, limit)
    if is_gzipped(path):
        with gzip.GzipFile(path) as packed:
            yield io.BufferedReader(_Unpacking(path, packed, limit), 1 << 16)
    else:
        with path.open("rb") as file:
            yield file


@contextmanager
def unpacked_copy(path: Path, limit: int) -> Iterator[Path]:
    """Yield the path of a temporary unpacked copy of a gzipped file, for formats that need random access.

    The copy may have at most `limit` bytes. A file that is not gzipped is used in place, whatever its size.
    """
    if not is_gzipped(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="mimodb-", ignore_cleanup_errors=True) as folder:
        try:
            with open_bytes(path, limit) as source, Path(folder, "unpacked").open("wb") as copy:
                shutil.copyfileobj(source, copy, MEGABYTE)
        except OSError as error:
            raise MimodbError(f"cannot unpack {path} into a temporary folder: {error.strerror}") from None
        yield Path(copy.name)
