import platform
import re

import numba
import numpy as np
import pytest

from mimodb.demod.algorithms import linear
from mimodb.demod.numerics import enumeration
from mimodb.simd import (
    LANES,
    cast,
    exp,
    full,
    gather,
    inverse_tanh_complement,
    log_ratio,
    scatter,
    tanh_complement,
    wide_exp,
)


@numba.njit
def elementary(x, out):
    for first in range(0, len(x), LANES):
        single, wide = cast(gather(x, (first, 1)), np.float32), gather(x, (first, 3))
        scatter(out, (first, 0), exp(cast(gather(x, (first, 0)), np.float32)))
        scatter(out, (first, 1), log_ratio(single, full(3.0, single)))
        scatter(out, (first, 2), wide_exp(gather(x, (first, 2))))
        scatter(out, (first, 3), log_ratio(full(1e-5, wide), wide))
        doubt = tanh_complement(cast(gather(x, (first, 4)), np.float32))
        scatter(out, (first, 4), doubt)
        scatter(out, (first, 5), inverse_tanh_complement(doubt))


def test_exp_and_log_have_float32_accuracy():
    ends = [
        (np.linspace, -60, 80),
        (np.geomspace, 1e-30, 1e30),
        (np.linspace, -700, 700),
        (np.geomspace, 1e-300, 1e300),
    ]
    x = np.column_stack([space(low, high, 10_001) for space, low, high in [*ends, (np.linspace, 0, 60)]])
    x[:, [0, 1, 2, 4]], out = x[:, [0, 1, 2, 4]].astype(np.float32), np.empty((len(x), 6))
    elementary(x, out)
    np.testing.assert_allclose(out[:, [0, 2]], np.exp(x[:, [0, 2]]), rtol=4e-7)
    np.testing.assert_allclose(out[:, [1, 3]], np.log([x[:, 1] / 3, 1e-5 / x[:, 3]]).T, rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(out[:, 4], 2 / (1 + np.exp(x[:, 4])), rtol=2e-6)
    np.testing.assert_allclose(out[:, 5], x[:, 4], atol=1.5e-5)
    assert (out[0, 4], out[0, 5]) == (1, 0)  # an erased bit stays erased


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
