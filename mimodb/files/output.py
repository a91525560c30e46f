"""Writing a file whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from mimodb.errors import MimodbError


def write_file(path: Path, content: str | bytes) -> Path:
    partial = path.parent / f".{path.name}.{os.getpid()}"
    try:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(15) == b"SQLite format 3":
                    raise MimodbError(f"{path} is a database, which would be overwritten; choose another --output")
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        return partial.replace(path)
    except OSError as error:
        raise MimodbError(f"cannot write {path}: {error.strerror}; choose another --output") from None
    finally:
        with suppress(OSError):
            partial.unlink()
