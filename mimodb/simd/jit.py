"""The decorators that compile kernels."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from mimodb.simd.cache import cache_folder
from mimodb.simd.steps import StepCompiler

# Of the fast-math freedoms only fused multiply-add is taken: NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}}
_STEP = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": StepCompiler}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a step that only kernels call. It melts into its caller, and only borrows the arrays that it is given."""
    return numba.njit(_nrt=False, **_STEP, **_FLAGS)(function)


def allocating(function: Callable[..., Any]) -> Any:
    """The same for a step that makes or returns arrays, and so has to count references."""
    return numba.njit(_nrt=True, **_STEP, **_FLAGS)(function)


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
        return numba.njit(nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    return compiled
