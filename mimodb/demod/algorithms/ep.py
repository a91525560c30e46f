"""Expectation propagation on the real-valued model (Céspedes et al., 2014).

For each real coordinate x, a Gaussian site exp(−precision · x² + 2 · shift · x) approximates the discrete prior. The
coordinate's cavity distribution is its Gaussian posterior with its own site divided out. A metric is a negative
log-probability up to a constant, and LLRs are log P(1)/P(0).
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits, metrics_to_llrs, metrics_to_weights, store_llrs
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood, real_gram
from mimodb.demod.numerics.posterior import factorise, new_posterior, solve
from mimodb.demod.numerics.priors import add_costs, add_prior, load_prior, new_prior
from mimodb.demod.registry import register
from mimodb.simd import LANES, LaneArray, Lanes, allocating, full, inline, kernel, maximum, scratch, where

_LEAST_VARIANCE = 1e-7  # This keeps the precision of a site finite once its coordinate is certain.


class _Gaussians(NamedTuple):
    """One Gaussian exp(−precision · x² + 2 · shift · x) for each real coordinate x."""

    precision: LaneArray
    shift: LaneArray


@allocating
def _new_gaussians(size: int) -> _Gaussians:
    return _Gaussians(scratch(size, np.float64), scratch(size, np.float64))


@inline
def _load_metrics(cavity: _Gaussians, layer: int, parts: np.ndarray, part: int, metrics: LaneArray) -> None:
    """Compute the metric of each of a part's points under the cavity distributions of a layer's coordinates."""
    for axis in _axes(parts, part):
        precision, twice_shift = cavity.precision[2 * layer + axis], cavity.shift[2 * layer + axis] * 2.0
        for s in range(parts.shape[1]):
            term = (precision * parts[part, s, axis] - twice_shift) * parts[part, s, axis]
            metrics[s] = term if axis == part else metrics[s] + term


@inline
def _moments(weights: LaneArray, coordinates: np.ndarray, axis: int) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of the points' real (axis 0) or imaginary (axis 1) part under these weights."""
    total = full(0.0, np.float64)
    first = full(0.0, np.float64)
    second = full(0.0, np.float64)
    for s in range(len(coordinates)):
        total += weights[s]
        first += weights[s] * coordinates[s, axis]
        second += weights[s] * coordinates[s, axis] ** 2
    scale = 1.0 / total
    mean = first * scale
    return mean, maximum(second * scale - mean * mean, _LEAST_VARIANCE)


@inline
def _match_moments(site: _Gaussians, cavity: _Gaussians, i: int, mean: Lanes, variance: Lanes, step: float) -> None:
    """Move site i by the fraction `step` toward the site that gives this mean and variance.

    The site stays as it is if the new precision would not be positive.
    """
    tilted = 0.5 / variance
    precision, shift = tilted - cavity.precision[i], mean * tilted - cavity.shift[i]
    site.precision[i] += where(precision > 0.0, step * (precision - site.precision[i]), 0.0)
    site.shift[i] += where(precision > 0.0, step * (shift - site.shift[i]), 0.0)


@inline
def _axes(parts: np.ndarray, part: int) -> range:
    """Return the axes along which a part's points vary. A PAM has one, and a whole constellation has both."""
    return range(part, part + 3 - len(parts))


@inline
def _initialise_sites(prior: LaneArray | None, site: _Gaussians, parts: np.ndarray, weights: LaneArray) -> None:
    """Give the sites the symbols' mean and variance under the prior LLRs, if any. `weights` is work space."""
    if prior is not None:
        count, bits = len(parts), label_bits(parts[0])
        for k in range(prior.shape[0] // (count * bits)):
            for part in range(count):
                for s in range(parts.shape[1]):
                    weights[s] = 0.0
                add_costs(weights, bits, prior, k * count * bits + part, count)
                metrics_to_weights(weights)
                for axis in _axes(parts, part):
                    mean, variance = _moments(weights, parts[part], axis)
                    site.precision[2 * k + axis] = 0.5 / variance
                    site.shift[2 * k + axis] = 0.5 * mean / variance


@kernel
def _propagate(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    parts: np.ndarray,
    variances: np.ndarray,
    iterations: int,
    step: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Run expectation propagation, and write the extrinsic LLRs to `out`.

    `parts` holds the real and imaginary coordinates of `Constellation.parts`, shape (parts, points per part, 2), and
    `variances` the constellation's variance along each axis. `step` is 1 − damping.
    """
    tx = h.shape[2]
    count, bits = len(parts), label_bits(parts[0])
    likelihood = new_likelihood(h)
    gram = scratch((2 * tx, 2 * tx + 1), np.float64)  # Rows of odd length do not compete for the same cache sets.
    posterior = new_posterior(2 * tx, np.float64)
    right_side = scratch(2 * tx, np.float64)
    site, cavity = _Gaussians(posterior.prior, scratch(2 * tx, np.float64)), _new_gaussians(2 * tx)
    metrics = scratch(parts.shape[1], np.float64)
    llrs = scratch(out.shape[2], np.float64)
    prior = new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        real_gram(likelihood, gram)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            for i in range(2 * tx):
                site.precision[i] = 0.5 / max(variances[i % 2], _LEAST_VARIANCE)
                site.shift[i] = 0.0
            load_prior(prior, priors, first, vector)
            _initialise_sites(prior, site, parts, metrics)
            for iteration in range(iterations):
                for k in range(tx):
                    right_side[2 * k] = likelihood.matched[k].real + site.shift[2 * k]
                    right_side[2 * k + 1] = likelihood.matched[k].imag + site.shift[2 * k + 1]
                factorise(posterior, gram)
                solve(posterior, right_side)
                for i in range(2 * tx):
                    cavity.precision[i] = maximum(posterior.precision[i] - site.precision[i], 0.0)
                    cavity.shift[i] = posterior.mean[i] * posterior.precision[i] - site.shift[i]
                for k in range(tx):
                    for part in range(count):
                        offset = k * count * bits + part
                        _load_metrics(cavity, k, parts, part, metrics)
                        add_costs(metrics, bits, prior, offset, count)
                        if iteration == iterations - 1:
                            metrics_to_llrs(metrics, bits, True, llrs, offset, count)
                            continue
                        metrics_to_weights(metrics)
                        for axis in _axes(parts, part):
                            mean, variance = _moments(metrics, parts[part], axis)
                            _match_moments(site, cavity, 2 * k + axis, mean, variance, step)
            add_prior(llrs, prior, -1.0)
            store_llrs(llrs, out, first, vector)


@register
class Ep(Demodulator):
    """Expectation propagation; the LLRs come from the last cavity distributions.

    `damping` is the share of a site's old value that each update keeps.
    """

    name = "ep"
    family = "Cancellation"
    takes_priors = True
    iterations: int = Field(10, ge=1, le=1000)
    damping: float = Field(0.9, ge=0, lt=1)

    def cost(self, setup: Setup) -> float:
        iteration = 4e-10 * setup.tx**3 + setup.tx * (2e-8 + 2e-9 * setup.constellation.parts.size)
        return super().cost(setup) + self.iterations * iteration

    def llrs(self, observation: Observation) -> np.ndarray:
        return self.extrinsic(observation, None)

    def extrinsic(self, observation: Observation, prior: np.ndarray | None) -> np.ndarray:
        alphabet = observation.constellation
        out = observation.empty_llrs()
        parts = np.stack([alphabet.parts.real, alphabet.parts.imag], axis=2)
        variances = np.mean([alphabet.points.real**2, alphabet.points.imag**2], axis=1)
        _propagate(*observation.as_double().arrays[:3], parts, variances, self.iterations, 1 - self.damping, prior, out)
        return out
