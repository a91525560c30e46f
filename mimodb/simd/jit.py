"""The decorators that compile kernels."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from mimodb.simd.cache import cache_folder, cache_roots
from mimodb.simd.kernel_files import KernelFiles, NoKernelFiles
from mimodb.simd.steps import StepCompiler, without_literals
from mimodb.simd.waiting import watched

# Scalars take only fused multiply-add from fast math, so NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}}


def _step(function: Callable[..., Any], **options: bool) -> Any:
    jit = numba.njit(pipeline_class=StepCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options, **_FLAGS)
    return without_literals(jit(function))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a step that only kernels call. It melts into its caller, and only borrows the arrays that it is given."""
    return _step(function, _nrt=False, forceinline=True)


def allocating(function: Callable[..., Any]) -> Any:
    """The same for a step that makes or returns arrays, and so has to count references."""
    return _step(function, _nrt=True, forceinline=True)


def apart(function: Callable[..., Any]) -> Any:
    """For a long step of short loops. It stays a function, with all the registers to itself, and is not unrolled."""
    return _step(function, _nrt=False, forceinline=False)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk if there is a place for it."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    compiled._cache = _files_of(function) or NoKernelFiles(cache_roots())
    return watched(compiled)


def _files_of(function: Callable[..., Any]) -> KernelFiles | None:
    """Return the cache of a kernel, or None if there is no folder for it."""
    folder = cache_folder(Path(function.__code__.co_filename))
    if folder is None:
        return None
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, os.fspath(folder)
    try:
        files = KernelFiles(function)
    except RuntimeError:  # Numba found no folder at all
        return None
    finally:
        numba.config.CACHE_DIR = configured
    # Where it cannot write, Numba falls back to a folder of its own, which would keep code past an upgrade.
    return files if Path(files.cache_path).is_relative_to(folder) else None
