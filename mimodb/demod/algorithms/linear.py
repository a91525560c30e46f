"""Linear equalisation, followed by separate max-log demapping of each layer.

LLRs are log P(1)/P(0). A precision is an inverse variance, and a layer's gain is the precision 1 / σₖ² of its unbiased
estimate x̂ₖ. `parts` holds the two PAMs of a Gray QAM, or else the whole constellation.
"""

from typing import ClassVar

import numpy as np

from mimodb.demod.base import Demodulator, Observation, Setup, signs
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.layers import demap_layer
from mimodb.demod.numerics.likelihood import load_channels, load_vector, mean_gain, new_likelihood
from mimodb.demod.numerics.posterior import factorise, new_posterior, solve
from mimodb.demod.registry import register
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch, filtered, store_rows
from mimodb.simd import LANES, conj, full, kernel, lane_bits, maximum, scatter, scratch

# The float32 error is below a thousandth of the noise while every layer's gain is above the first of these limits, and
# the channel's mean gain ‖H‖² / (tx σ²) is below the second.
_MIN_GAIN, _MAX_GAIN = 1e-20, 1e8


@kernel
def _equalise(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, parts: np.ndarray, prior: float, out: np.ndarray
) -> None:
    """Equalise each receive vector, and write the max-log LLRs of its layers to `out`.

    `prior` is a symbol's prior precision, which is 1 / energy for MMSE and 0 for ZF. Subtracting it from the posterior
    precision removes the bias.
    """
    tx = h.shape[2]
    likelihood = new_likelihood(h)
    posterior = new_posterior(tx, np.complex128)
    metrics = scratch(parts.shape[1], np.float64)
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for k in range(tx):
            posterior.prior[k] = prior
        factorise(posterior, likelihood.gram)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            solve(posterior, likelihood.matched)
            for k in range(tx):
                gain = maximum(posterior.precision[k] - posterior.prior[k], 0.0)
                demap_layer(posterior.mean[k] * posterior.precision[k], gain, parts, False, None, metrics, llrs, k)
            store_llrs(llrs, out, first, vector)


@kernel
def _equalise_batches(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    parts: np.ndarray,
    prior: float,
    out: np.ndarray,
    in_range: np.ndarray,
) -> None:
    """Write the max-log LLRs of a `StaticChannelBatch` to `out`, and whether float32 suffices to `in_range`.

    Each channel's filter is computed in float64, as the equaliser's response to a unit input at each receive antenna,
    and is applied in float32 to all the channel's vectors. Where float32 does not suffice, no LLRs are written. `prior`
    is a symbol's prior precision.
    """
    count, rx, tx = h.shape
    vectors = y.shape[2]
    likelihood = new_likelihood(h)
    posterior = new_posterior(tx, np.complex128)
    filters = np.empty((LANES, tx, rx), np.complex64)
    gains = np.empty((LANES, tx), np.float32)
    metrics = scratch(parts.shape[1], np.float32)
    llrs = scratch(out.shape[1], np.float32)
    for first in range(0, count, LANES):
        load_channels(likelihood, h, noise_var, first)
        for k in range(tx):
            posterior.prior[k] = prior
        factorise(posterior, likelihood.gram)
        usable = lane_bits(mean_gain(likelihood) < _MAX_GAIN)
        for k in range(tx):
            gain = posterior.precision[k] - posterior.prior[k]
            scatter(gains, (0, k), gain)
            usable &= lane_bits(gain > _MIN_GAIN)
        for r in range(rx):
            for k in range(tx):
                likelihood.matched[k] = conj(likelihood.h[r, k]) * likelihood.snr[0]
            solve(posterior, likelihood.matched)
            for k in range(tx):
                scatter(filters, (0, k, r), posterior.mean[k] * posterior.precision[k])
        for lane in range(min(LANES, count - first)):
            n = first + lane
            in_range[n] = usable >> lane & 1
            for vector in range(0, vectors * in_range[n], LANES):
                for k in range(tx):
                    weighted_estimate = filtered(filters[lane, k], y, n * 2 * rx * vectors + vector, full(0.0, filters))
                    demap_layer(weighted_estimate, full(gains[lane, k], y), parts, False, None, metrics, llrs, k)
                store_rows(llrs, out, n, vector)


class _Linear(Demodulator):
    """The base class of the linear equalisers. `uses_prior` is true for MMSE and false for zero forcing."""

    family = "Linear"
    uses_prior: ClassVar[bool]

    def check(self, setup: Setup) -> None:
        if not self.uses_prior and setup.tx > setup.rx:
            raise self.refusal(
                f"needs at least as many receive as transmit antennas, got {setup.tx}x{setup.rx}; use mmse"
            )

    def llrs(self, observation: Observation) -> np.ndarray:
        out = observation.empty_llrs()
        _equalise(
            *observation.arrays[:3],
            observation.constellation.parts,
            self.uses_prior / observation.constellation.energy,
            out,
        )
        return out

    def takes_static_batches(self, setup: Setup) -> bool:
        return True

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        y, h, noise_var, alphabet = batch
        result = BatchLlrs(batch.empty_llrs(), np.empty(len(h), bool))
        _equalise_batches(y, h, noise_var, alphabet.parts, self.uses_prior / alphabet.energy, *result)
        return result


@register
class Zf(_Linear):
    """Zero forcing, then max-log per layer.

    x̂ = (HᴴH)⁻¹ Hᴴy with σₖ² = σ² [(HᴴH)⁻¹]ₖₖ (Fertl, Jaldén and Matz, section IV-B).
    """

    name = "zf"
    limits = "tx ≤ rx"
    uses_prior = False


@register
class ZfHard(Zf):
    """Zero forcing, then the nearest symbol."""

    name = "zf-hard"
    output = "hard"

    @property
    def soft_counterpart(self) -> Demodulator:
        return Zf()

    def llrs(self, observation: Observation) -> np.ndarray:
        return signs(observation.llrs(self.soft_counterpart))


@register
class Mmse(_Linear):
    """Unbiased MMSE equaliser, then max-log per layer.

    With W = (HᴴH + tx σ² I)⁻¹ Hᴴ and wₖ = [WH]ₖₖ: x̂ₖ = [Wy]ₖ / wₖ and σₖ² = (1 − wₖ) / (tx wₖ).
    """

    name = "mmse"
    uses_prior = True


@register
class MmseHard(Mmse):
    """Unbiased MMSE equaliser, then the nearest symbol."""

    name = "mmse-hard"
    output = "hard"

    @property
    def soft_counterpart(self) -> Demodulator:
        return Mmse()

    def llrs(self, observation: Observation) -> np.ndarray:
        return signs(observation.llrs(self.soft_counterpart))
