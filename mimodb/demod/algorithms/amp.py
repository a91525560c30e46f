"""Approximate message passing (AMP) and its orthogonal variant, the usual baselines on large links.

Both alternate between a linear step and a denoiser. The linear step gives each layer an estimate x̂ₖ, whose error is
taken to be Gaussian with one variance for all layers. The `gain` is the inverse of that variance. The denoiser returns
the symbol's posterior mean and variance. G = HᴴH / σ² is the Gram matrix, and z = Hᴴy / σ² the matched filter output.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.layers import demap_layer, posterior_symbol
from mimodb.demod.numerics.likelihood import (
    Likelihood,
    load_channels,
    load_vector,
    mean_gain,
    new_likelihood,
    times_gram,
)
from mimodb.demod.numerics.posterior import factorise, new_posterior, solve
from mimodb.demod.registry import register
from mimodb.simd import LANES, LaneArray, Lanes, abs2, allocating, dot, full, inline, kernel, maximum, minimum, scratch

_LEAST_GAIN = 1e-100  # A channel of zeros is given this mean gain, so that it can be divided by.
_LEAST_VARIANCE = 1e-9  # OAMP's estimate of its error variance can be negative, and is raised to this.
_MAX_DIVERGENCE = 0.95  # OAMP divides by 1 − divergence, and on a finite link the divergence can reach 1.


class _Layers(NamedTuple):
    """The state of the iterations for each layer, and work space."""

    weighted_estimates: LaneArray  # gain · x̂ₖ, the denoiser's input
    symbols: LaneArray  # the denoiser's output s
    residual: LaneArray  # z − Gs
    metrics: LaneArray


@allocating
def _new_layers(tx: int, parts: np.ndarray) -> _Layers:
    return _Layers(
        scratch(tx, np.complex128),
        scratch(tx, np.complex128),
        scratch(tx, np.complex128),
        scratch(parts.shape[1], np.float64),
    )


@inline
def _denoise(layers: _Layers, gain: Lanes, parts: np.ndarray) -> Lanes:
    """Set the symbols to their posterior means, and return the mean of their posterior variances."""
    tx = layers.symbols.shape[0]
    total = full(0.0, np.float64)
    for k in range(tx):
        layers.symbols[k], variance = posterior_symbol(layers.weighted_estimates[k], gain, parts, layers.metrics)
        total += variance
    return total * (1.0 / tx)


@inline
def _forget(layers: _Layers) -> Lanes:
    """Make the estimates carry no information, and return their gain of zero."""
    for k in range(layers.symbols.shape[0]):
        layers.weighted_estimates[k] = full(0.0, np.complex128)
    return full(0.0, np.float64)


@inline
def _update_residual(layers: _Layers, likelihood: Likelihood) -> None:
    times_gram(likelihood, layers.symbols, layers.residual)
    for k in range(layers.symbols.shape[0]):
        layers.residual[k] = likelihood.matched[k] - layers.residual[k]


@inline
def _demap(layers: _Layers, gain: Lanes, parts: np.ndarray, llrs: LaneArray) -> None:
    for k in range(layers.symbols.shape[0]):
        demap_layer(layers.weighted_estimates[k], gain, parts, True, None, layers.metrics, llrs, k)


@kernel
def _amp(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, parts: np.ndarray, iterations: int, out: np.ndarray
) -> None:
    """Run LAMA on the channel scaled to columns of unit mean energy, and write the LLRs to `out`."""
    _, rx, tx = h.shape
    likelihood = new_likelihood(h)
    layers = _new_layers(tx, parts)
    correction = scratch(tx, np.complex128)  # x̂ − s, which is the residual with its Onsager term
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        noise = 1.0 / maximum(mean_gain(likelihood), _LEAST_GAIN)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            gain = _forget(layers)
            for k in range(tx):
                correction[k] = full(0.0, np.complex128)
            for _ in range(iterations):
                interference = _denoise(layers, gain, parts) * (tx / rx)
                onsager = interference * gain
                gain = 1.0 / (noise + interference)
                _update_residual(layers, likelihood)
                for k in range(tx):
                    correction[k] = layers.residual[k] * noise + correction[k] * onsager
                    layers.weighted_estimates[k] = (layers.symbols[k] + correction[k]) * gain
            _demap(layers, gain, parts, llrs)
            store_llrs(llrs, out, first, vector)


@inline
def _error_variance(layers: _Layers, likelihood: Likelihood) -> Lanes:
    """Estimate the variance of s − x as (‖y − Hs‖² − rx σ²) / ‖H‖², given the current residual."""
    rx, tx = likelihood.y.shape[1], likelihood.matched.shape[0]
    excess = full(0.0, np.float64)
    for r in range(rx):
        excess += abs2(likelihood.y[0, r]) * likelihood.snr[0] - 1.0
    for k in range(tx):
        excess -= dot(layers.symbols[k], likelihood.matched[k] + layers.residual[k])
    return maximum(excess / (maximum(mean_gain(likelihood), _LEAST_GAIN) * float(tx)), _LEAST_VARIANCE)


@kernel
def _orthogonal_amp(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, parts: np.ndarray, iterations: int, out: np.ndarray
) -> None:
    """Run OAMP with the de-correlated LMMSE filter and the divergence-free MMSE denoiser, and write the LLRs."""
    tx = h.shape[2]
    likelihood = new_likelihood(h)
    posterior = new_posterior(tx, np.complex128)
    layers = _new_layers(tx, parts)
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            gain = _forget(layers)
            for iteration in range(iterations):
                variance = minimum(_denoise(layers, gain, parts), _MAX_DIVERGENCE / gain)
                scale = 1.0 / (1.0 - variance * gain)
                for k in range(tx):
                    layers.symbols[k] = (layers.symbols[k] - layers.weighted_estimates[k] * variance) * scale
                _update_residual(layers, likelihood)
                prior = 1.0 / (_error_variance(layers, likelihood) if iteration else variance)
                for k in range(tx):
                    posterior.prior[k] = prior
                factorise(posterior, likelihood.gram)
                solve(posterior, layers.residual)
                total = full(0.0, np.float64)
                for k in range(tx):
                    total += 1.0 / posterior.precision[k]
                precision = float(tx) / total
                gain = maximum(precision - prior, 0.0)
                for k in range(tx):
                    layers.weighted_estimates[k] = layers.symbols[k] * gain + posterior.mean[k] * precision
            _demap(layers, gain, parts, llrs)
            store_llrs(llrs, out, first, vector)


class _MessagePassing(Demodulator):
    """The base class of AMP and OAMP. Each of the `iterations` has one linear step."""

    family = "Message passing"
    iterations: int = Field(10, ge=1, le=1000)

    def cost(self, setup: Setup) -> float:
        return super().cost(setup) + self.iterations * setup.tx * (1e-8 + 1e-9 * setup.constellation.parts.size)


@register
class Amp(_MessagePassing):
    """Approximate message passing (LAMA), for large links with i.i.d. entries.

    This is the algorithm of Jeon, Ghods, Maleki and Studer (2015). On small or correlated channels it may diverge. Its
    LLRs then stay finite, but can be large and wrong.
    """

    name = "amp"

    def llrs(self, observation: Observation) -> np.ndarray:
        out = observation.empty_llrs()
        _amp(*observation.as_double().arrays[:3], observation.constellation.parts, self.iterations, out)
        return out


@register
class Oamp(_MessagePassing):
    """Orthogonal approximate message passing, with an LMMSE filter in each iteration.

    This is the algorithm of Ma and Ping (2017), with their estimate of the error variance from the residual.
    """

    name = "oamp"

    def cost(self, setup: Setup) -> float:
        return super().cost(setup) + self.iterations * 3e-10 * setup.tx**3

    def llrs(self, observation: Observation) -> np.ndarray:
        out = observation.empty_llrs()
        _orthogonal_amp(*observation.as_double().arrays[:3], observation.constellation.parts, self.iterations, out)
        return out
