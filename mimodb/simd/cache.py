"""This module chooses the folder in which the machine code of a kernel is kept.

Numba notices edits only to the file that defines a kernel, and its index is not safe when different CPUs compile at
once. So the folder is named after the CPU, and after a hash of all the source that the kernel could take steps or
constants from. The name does not depend on where mimodb is installed, so equal copies of it can share their kernels.
"""

import hashlib
import os
import re
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"(?m)^from mimodb([\w.]*) import (\([^)]*\)|.*)")


def cache_roots() -> list[Path]:
    """Return the places for compiled kernels, best first: $NUMBA_CACHE_DIR, the package, and the user's cache."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mimodb")  # noqa: PTH111
    return [Path(root) for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache) if root]


def cache_folder(source: Path) -> Path | None:
    """Return the folder for the kernels of a source file, or None if no place for kernels can be written to."""
    # The file is read anew, so that a module which is edited and reloaded does not get its old machine code.
    return _writable_folder(f"kernels-{_cpu()}-{_source_hash(source, source.read_bytes())}")


@cache
def _source_hash(source: Path, text: bytes) -> str:
    """Return a hash of a file's text, and of the names and texts of that file and all that it imports from mimodb."""
    hasher = hashlib.sha256(text)
    for name, path in sorted((_portable_name(path), path) for path in _with_imports(source)):
        hasher.update(os.fsencode(name) + b"\0" + _read(path))
    return hasher.hexdigest()[:12]


def _portable_name(path: Path) -> str:
    """Return the path of a file within mimodb, or the absolute path of any other file.

    Machine code refers to its module by name, so a module that has moved must be compiled again. Equal files outside
    mimodb must not share kernels either, because they may import different files that the hash does not cover.
    """
    return (path.relative_to(_PACKAGE) if path.is_relative_to(_PACKAGE) else path.absolute()).as_posix()


@cache
def _writable_folder(name: str) -> Path | None:
    """Make a folder of this name in the first place for kernels that can be written to, or return None if none can."""
    for root in cache_roots():
        folder = Path(root, name).absolute()
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def is_kept(kernel: Any) -> bool:
    """Return True if the machine code of a kernel is on disk already, or if there is no folder to keep it in."""
    folder = kernel.stats.cache_path
    return not folder or any(Path(folder).glob(f"*.{kernel.__name__}-*.nbi"))


@cache
def _cpu() -> str:
    """Return the CPU's name, followed by a hash of the CPU's features and of Numba's version.

    The name alone is not enough, because virtual machines hide some features of the CPU that they run on.
    """
    name, features = numba.config.CPU_NAME or binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return f"{name}-{hashlib.sha256(f'{features} {numba.__version__}'.encode()).hexdigest()[:6]}"


def _with_imports(source: Path) -> set[Path]:
    """Return a source file together with all the files of mimodb that it imports, directly or indirectly."""
    visited, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in visited:
            visited.add(path)
            waiting += _imports(path)
    return visited


@cache
def _imports(path: Path) -> list[Path]:
    """Return the files that the unindented `from mimodb... import` statements of a source file refer to."""
    files = []
    for module, names in _IMPORT.findall(_read(path).decode()):
        place = _PACKAGE.joinpath(*module.split("."))
        files += [place.with_suffix(".py"), place / "__init__.py"]
        files += [place / f"{name}.py" for name in re.findall(r"\w+", names)] if place.is_dir() else []
    return [file for file in files if file.is_file()]


@cache
def _read(path: Path) -> bytes:
    """Return the bytes that a file held when this process first read it."""
    return path.read_bytes()
