"""The decorators that compile kernels, and their on-disk cache."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

_SIMD = Path(__file__).parent
# Of the fast-math freedoms only fused multiply-add is taken: NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a step that only kernels call; it melts into its caller."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_FLAGS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba notices edits only to the kernel's own file, so the cache folder is named after the files that it
    takes steps from.
    """
    sources = sorted({*_SIMD.glob("*.py"), *_imported_sources(function.__globals__)})
    digest = hashlib.sha256(b"".join(map(_read, sources))).hexdigest()[:12]
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.fspath(Path(configured or _SIMD.parent / "__pycache__") / f"kernels-{digest}")
    try:
        return numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    finally:
        numba.config.CACHE_DIR = configured


def _imported_sources(namespace: dict[str, Any]) -> set[Path]:
    imported = [value.py_func.__globals__ for value in namespace.values() if is_jitted(value)]
    others = {other["__file__"]: other for other in imported if other is not namespace}
    return set(map(Path, others)).union(*map(_imported_sources, others.values()))


@cache
def _read(path: Path) -> bytes:
    return path.read_bytes()
