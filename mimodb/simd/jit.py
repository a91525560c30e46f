"""The decorators that compile kernels."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from mimodb.simd.cache import cache_folder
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
    folder, configured = cache_folder(Path(function.__code__.co_filename)), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.fspath(folder or configured)
    try:
        compiled = numba.njit(cache=bool(folder), nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    except RuntimeError:  # Numba found no folder at all
        compiled = None
    finally:
        numba.config.CACHE_DIR = configured
    # Where it cannot write, Numba falls back to a folder of its own, which would keep code past an upgrade.
    if compiled is None or (folder and not Path(compiled.stats.cache_path).is_relative_to(folder)):
        compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    return watched(compiled)
