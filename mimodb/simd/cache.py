"""Where compiled kernels are kept.

Numba notices edits only to a kernel's own file, and its index is not safe among CPUs that compile at once. So the
folder is named after the CPU, and after all the source that the kernel could take steps or constants from.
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


@cache
def cache_folder(source: Path) -> Path | None:
    """Return the folder for the kernels of a source file, in the first root that can be written to."""
    hasher = hashlib.sha256()
    for path in sorted(_with_imports(source)):
        hasher.update(_read(path))
    name = f"kernels-{_cpu()}-{hasher.hexdigest()[:12]}"
    for root in cache_roots():
        folder = Path(root, name).absolute()
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def is_kept(kernel: Any) -> bool:
    """Whether a kernel has been compiled before, or else never will be kept."""
    folder = kernel.stats.cache_path
    return not folder or any(Path(folder).glob(f"*.{kernel.__name__}-*.nbi"))


@cache
def _cpu() -> str:
    """Its name and its features, since virtual machines hide some of them."""
    name, features = numba.config.CPU_NAME or binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return f"{name}-{hashlib.sha256(f'{features} {numba.__version__}'.encode()).hexdigest()[:6]}"


def _with_imports(source: Path) -> set[Path]:
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return found


@cache
def _imports(path: Path) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(_read(path).decode()):
        place = _PACKAGE.joinpath(*module.split("."))
        files += [place.with_suffix(".py"), place / "__init__.py"]
        files += [place / f"{name}.py" for name in re.findall(r"\w+", names)] if place.is_dir() else []
    return [file for file in files if file.is_file()]


@cache
def _read(path: Path) -> bytes:
    return path.read_bytes()
