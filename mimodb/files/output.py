"""Atomic writing of output files, so that a file is written completely or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from mimodb.errors import MimodbError


def check_output(path: Path) -> None:
    """Refuse a path to which no file can be written, or at which a database would be overwritten."""
    folder = next(filter(os.path.exists, path.absolute().parents), path)
    problem = "it is a folder" if os.path.isdir(path) else None  # noqa: PTH112
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        problem = f"{folder} is no folder that can be written to"
    if problem:
        raise MimodbError(f"cannot write {path}: {problem}; choose another --output")
    if os.path.isfile(path):  # noqa: PTH113
        with suppress(OSError), path.open("rb") as old:
            if old.read(15) == b"SQLite format 3":
                raise MimodbError(f"{path} is a database, which would be overwritten; choose another --output")


def write_file(path: Path, content: str | bytes) -> Path:
    """Write a file atomically, create its folder if necessary, and return its path. Text is encoded as UTF-8."""
    check_output(path)
    partial = path.parent / f".{path.name}.{os.getpid()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        return partial.replace(path)
    except OSError as error:
        raise MimodbError(f"cannot write {path}: {error.strerror}; choose another --output") from None
    finally:
        with suppress(OSError):
            partial.unlink()
