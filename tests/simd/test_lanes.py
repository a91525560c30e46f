import platform
import re

import numba
import numpy as np
import pytest

from mimodb.demod.algorithms import linear
from mimodb.demod.numerics import enumeration
from mimodb.simd import LANES, exp, gather, log, scatter


@numba.njit
def exp_and_log(x, out):
    for first in range(0, len(x), LANES):
        scatter(out, (first, 0), exp(gather(x, (first, 0))))
        scatter(out, (first, 1), log(gather(x, (first, 1))))


def test_exp_and_log_have_float32_accuracy():
    x = np.column_stack([np.linspace(-60, 80, 10_001), np.geomspace(1e-30, 1e30, 10_001)]).astype(np.float32)
    out = np.empty_like(x)
    exp_and_log(x, out)
    np.testing.assert_allclose(out[:, 0], np.exp(x[:, 0].astype(float)), rtol=4e-7)
    np.testing.assert_allclose(out[:, 1], np.log(x[:, 1].astype(float)), rtol=2e-7, atol=1e-7)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("kernel", [linear._equalise, enumeration._enumerate])
def test_kernels_compile_to_vector_instructions(kernel):
    from oracles import Case

    Case(2, 2).run("mmse"), Case(2, 2).run("maxlog")
    fresh = numba.njit(error_model="numpy")(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (len(re.findall(rf"(?:add|sub|mul|min)\d*{width}[sd]\b", assembly)) for width in "ps")
    assert packed > 5 * scalar
