"""Parallel cancellation of soft symbols, followed by a matched filter or an MMSE filter.

A soft symbol is a symbol's mean under the current LLRs log P(1)/P(0). G = HᴴH / σ² is the Gram matrix, and z = Hᴴy / σ²
the matched filter output. `parts` holds the two PAMs of a Gray QAM, or else the whole constellation.
"""

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.linear import Mmse, Zf
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.layers import demap_layer, soft_symbol
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.posterior import factorise, new_posterior, solve
from mimodb.demod.numerics.priors import add_prior, load_prior, new_prior
from mimodb.demod.registry import SoftStart, register
from mimodb.simd import LANES, LaneArray, Lanes, abs2, cast, gather, inline, kernel, maximum, scratch

_LEAST_VARIANCE = 1e-9  # The prior precision 1 / variance is subtracted again later, so it must stay moderate.


@inline
def _load_residual(likelihood: Likelihood, means: LaneArray, residual: LaneArray) -> None:
    """Set `residual` to z − G x̄, the matched filter output after cancelling the soft symbols x̄ in `means`."""
    for k in range(means.shape[0]):
        residual[k] = likelihood.matched[k]
        for j in range(means.shape[0]):
            residual[k] -= likelihood.gram[k, j] * means[j]


@inline
def _matched_filter(
    likelihood: Likelihood, k: int, means: LaneArray, variances: LaneArray, residual: LaneArray
) -> tuple[Lanes, Lanes]:
    """Return x̂ / σₖ² and 1 / σₖ² for the matched filter's estimate x̂ of layer k.

    The error variance σₖ² includes the noise and the residual interference at the filter's output.
    """
    gain = likelihood.gram[k, k].real
    variance = gain + 1e-150  # The small term avoids 0 / 0 for a layer that is not received at all.
    for j in range(means.shape[0]):
        if j != k:
            variance += abs2(likelihood.gram[k, j]) * variances[j]
    return (residual[k] + gain * means[k]) * (gain / variance), gain * (gain / variance)


@kernel
def _cancel(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    parts: np.ndarray,
    iterations: int,
    use_mmse: bool,
    priors: np.ndarray | None,
    llrs_in_out: np.ndarray,
) -> None:
    """Run the iterations of parallel cancellation, and update `llrs_in_out` in place.

    The LLRs are extrinsic on entry and on exit. In between they include the priors, and so do the soft symbols.
    Demapping is max-log after the MMSE filter, and exact after the matched filter.
    """
    tx = h.shape[2]
    width = llrs_in_out.shape[2]
    likelihood = new_likelihood(h)
    posterior = new_posterior(tx, np.complex128)
    means = scratch(tx, np.complex128)
    residual = scratch(tx, np.complex128)
    variances = scratch(tx, np.float64)
    metrics = scratch(parts.shape[1], np.float64)
    llrs = scratch(width, np.float64)
    prior = new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            for j in range(width):
                llrs[j] = cast(gather(llrs_in_out, (first, vector, j)), np.float64)
            load_prior(prior, priors, first, vector)
            add_prior(llrs, prior, 1.0)
            for _ in range(iterations):
                for k in range(tx):
                    means[k], variances[k] = soft_symbol(llrs, k, parts, metrics)
                _load_residual(likelihood, means, residual)
                if use_mmse:
                    for k in range(tx):
                        posterior.prior[k] = 1.0 / maximum(variances[k], _LEAST_VARIANCE)
                    factorise(posterior, likelihood.gram)
                    solve(posterior, residual)
                for k in range(tx):
                    if use_mmse:
                        gain = maximum(posterior.precision[k] - posterior.prior[k], 0.0)
                        weighted_estimate = posterior.mean[k] * posterior.precision[k] + gain * means[k]
                    else:
                        weighted_estimate, gain = _matched_filter(likelihood, k, means, variances, residual)
                    demap_layer(weighted_estimate, gain, parts, not use_mmse, prior, metrics, llrs, k)
            add_prior(llrs, prior, -1.0)
            store_llrs(llrs, llrs_in_out, first, vector)


def _iterate(
    observation: Observation, start: np.ndarray, iterations: int, use_mmse: bool, prior: np.ndarray | None = None
) -> np.ndarray:
    """Return the extrinsic LLRs after this many iterations of parallel cancellation from the LLRs `start`."""
    llrs = start.copy()
    _cancel(*observation.as_double().arrays[:3], observation.constellation.parts, iterations, use_mmse, prior, llrs)
    return llrs


@register
class SoftIc(Demodulator):
    """Parallel soft cancellation with a matched filter per layer, from any soft start.

    What remains at the filter's output counts as Gaussian, of variance σ²‖hₖ‖² + Σ_{j≠k} |hₖᴴhⱼ|² var(xⱼ)
    (Choi, Cheong and Cioffi, 2000).
    """

    name = "softic"
    family = "Cancellation"
    takes_priors = True
    always_named = ("iterations", "start")
    iterations: int = Field(3, ge=0, le=1000)
    start: SoftStart = Zf()

    def check(self, setup: Setup) -> None:
        self.start.check(setup)

    def cost(self, setup: Setup) -> float:
        return self.start.cost(setup) + self.iterations * super().cost(setup)

    def llrs(self, observation: Observation) -> np.ndarray:
        return _iterate(observation, observation.llrs(self.start), self.iterations, use_mmse=False)

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        # In an iterative receiver, the cancellation continues from the LLRs of the previous pass.
        start = observation.previous_llrs if self.iterations else None
        if start is None:
            start = (
                self.start.extrinsic(observation, prior) if self.start.takes_priors else observation.llrs(self.start)
            )
        return _iterate(observation, start, self.iterations, use_mmse=False, prior=prior)


@register
class MmsePic(Demodulator):
    """Parallel soft cancellation with an MMSE filter per layer, iterated on its own LLRs.

    The first iteration's soft symbols come from the priors; without any it equals `mmse`
    (Studer, Fateh and Seethaler, 2011).
    """

    name = "mmse-pic"
    family = "Cancellation"
    takes_priors = True
    iterations: int = Field(3, ge=1, le=1000)

    def cost(self, setup: Setup) -> float:
        return 2 * self.iterations * super().cost(setup)

    def llrs(self, observation: Observation) -> np.ndarray:
        return _iterate(observation, observation.llrs(Mmse()), self.iterations - 1, use_mmse=True)

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        start = np.zeros(prior.shape, np.float32) if observation.previous_llrs is None else observation.previous_llrs
        return _iterate(observation, start, self.iterations, use_mmse=True, prior=prior)
