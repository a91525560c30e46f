"""MMSE equalisation by a few iterations of conjugate gradients, which needs no matrix inverse.

With the Gram matrix G = HᴴH / σ² and the matched filter output z = Hᴴy / σ², the MMSE estimate solves Ax = z, where
A = G + I / Eₛ and Eₛ is the energy of one layer's symbol. LLRs are log P(1)/P(0).
"""

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.layers import demap_layer
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood, times_gram
from mimodb.demod.registry import register
from mimodb.simd import LANES, LaneArray, Lanes, dot, full, inline, kernel, maximum, scratch

_TINY = 1e-300  # This keeps the step sizes finite once the residual is zero.


@inline
def _inner(a: LaneArray, b: LaneArray) -> Lanes:
    """Return Re(aᴴb)."""
    total = full(0.0, np.float64)
    for k in range(a.shape[0]):
        total += dot(a[k], b[k])
    return total


@kernel
def _equalise(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    parts: np.ndarray,
    prior: float,
    iterations: int,
    out: np.ndarray,
) -> None:
    """Solve Ax = z approximately, starting from zero, and write the max-log LLRs to `out`. `prior` is 1 / Eₛ."""
    tx = h.shape[2]
    likelihood = new_likelihood(h)
    residual = likelihood.matched
    estimate, direction, image = scratch(tx, np.complex128), scratch(tx, np.complex128), scratch(tx, np.complex128)
    metrics = scratch(parts.shape[1], np.float64)
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            for k in range(tx):
                estimate[k], direction[k] = full(0.0, np.complex128), residual[k]
            norm = _inner(residual, residual)
            for _ in range(iterations):
                times_gram(likelihood, direction, image)
                curvature = maximum(_inner(direction, image), 0.0) + _inner(direction, direction) * prior
                step = norm / (curvature + _TINY)
                for k in range(tx):
                    estimate[k] += direction[k] * step
                    residual[k] -= (image[k] + direction[k] * prior) * step
                previous_norm, norm = norm, _inner(residual, residual)
                for k in range(tx):
                    direction[k] = residual[k] + direction[k] * (norm / (previous_norm + _TINY))
            for k in range(tx):
                gain = likelihood.gram[k, k].real
                demap_layer(estimate[k] * (gain + prior), gain, parts, False, None, metrics, llrs, k)
            store_llrs(llrs, out, first, vector)


@register
class MmseCg(Demodulator):
    """MMSE equaliser by a few iterations of conjugate gradients, then max-log per layer.

    It suits links with several times as many receive antennas as layers. Each layer's bias and variance come
    from the Gram matrix's diagonal alone, so the LLRs differ from those of `mmse` even after many `iterations`.
    """

    name = "mmse-cg"
    family = "Linear"
    iterations: int = Field(3, ge=1, le=1000)

    def llrs(self, observation: Observation) -> np.ndarray:
        out = observation.empty_llrs()
        alphabet = observation.constellation
        _equalise(*observation.as_double().arrays[:3], alphabet.parts, 1 / alphabet.energy, self.iterations, out)
        return out
