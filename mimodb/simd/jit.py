"""These decorators compile kernels, which Python calls, and steps, which only compiled code calls."""

from collections.abc import Callable
from typing import Any

import numba

from mimodb.simd.kernel_files import files_of
from mimodb.simd.steps import StepCompiler, without_literals
from mimodb.simd.waiting import watched

# Scalars take only fused multiply-add from fast math, so NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}}


def _step(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a step with these Numba options, and without the wrappers that would let Python call it."""
    jit = numba.njit(pipeline_class=StepCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options, **_FLAGS)
    return without_literals(jit(function))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a step that is inlined into its caller. The step borrows the arrays it is given, and cannot make any."""
    return _step(function, _nrt=False, forceinline=True)


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a step that is inlined into its caller, and counts references so that it can make or return arrays."""
    return _step(function, _nrt=True, forceinline=True)


def apart(function: Callable[..., Any]) -> Any:
    """Compile a step that stays a separate function, has all the registers to itself, and is not unrolled.

    This suits a long step that consists of short loops. The step borrows the arrays it is given, and cannot make any.
    """
    return _step(function, _nrt=False, forceinline=False)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk if there is a place for it."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    compiled._cache = files_of(function)
    return watched(compiled)
