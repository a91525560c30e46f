"""Expectation propagation on the real-valued model (Céspedes et al., 2014).

Each real coordinate has a Gaussian site exp(−precision · x² + 2 · shift · x) that stands in for the alphabet.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import decay, fold, label_bits, store_llrs
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood, real_gram
from mimodb.demod.numerics.posterior import factorise, new_posterior, solve
from mimodb.demod.numerics.priors import add_costs, add_prior, load_prior, new_prior
from mimodb.demod.registry import register
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    allocating,
    cast,
    full,
    inline,
    kernel,
    maximum,
    minimum,
    scratch,
    where,
)

_LEAST_VARIANCE = 1e-7


class _Gaussians(NamedTuple):
    precision: LaneArray
    shift: LaneArray


@allocating
def _new_gaussians(size: int) -> _Gaussians:
    return _Gaussians(scratch(size, np.float64), scratch(size, np.float64))


@inline
def _load_metrics(cavity: _Gaussians, layer: int, coordinates: np.ndarray, metrics: LaneArray) -> None:
    """Each point's metric under a layer's two cavities."""
    for s in range(len(coordinates)):
        metric = full(0.0, np.float64)
        for axis in range(2):
            i, x = 2 * layer + axis, coordinates[s, axis]
            metric += cavity.precision[i] * (x * x) - cavity.shift[i] * (2 * x)
        metrics[s] = metric


@inline
def _turn_into_weights(metrics: LaneArray) -> None:
    least = full(np.inf, np.float64)
    for s in range(metrics.shape[0]):
        least = minimum(metrics[s], least)
    for s in range(metrics.shape[0]):
        metrics[s] = cast(decay(metrics[s] - least), np.float64)


@inline
def _moments(weights: LaneArray, coordinates: np.ndarray, axis: int) -> tuple[Lanes, Lanes]:
    total, first, second = full(0.0, np.float64), full(0.0, np.float64), full(0.0, np.float64)
    for s in range(len(coordinates)):
        total += weights[s]
        first += weights[s] * coordinates[s, axis]
        second += weights[s] * coordinates[s, axis] ** 2
    mean = first / total
    return mean, maximum(second / total - mean * mean, _LEAST_VARIANCE)


@inline
def _match_moments(site: _Gaussians, cavity: _Gaussians, i: int, mean: Lanes, variance: Lanes, step: float) -> None:
    """Move site i toward the one that gives these moments, unless its precision would be negative."""
    tilted = 0.5 / variance
    precision, shift = tilted - cavity.precision[i], mean * tilted - cavity.shift[i]
    site.precision[i] += where(precision > 0.0, step * (precision - site.precision[i]), 0.0)
    site.shift[i] += where(precision > 0.0, step * (shift - site.shift[i]), 0.0)


@inline
def _start_from(prior: LaneArray | None, site: _Gaussians, coordinates: np.ndarray, weights: LaneArray) -> None:
    """Give the sites the moments of the priors, in place of the alphabet's."""
    if prior is not None:
        bits = label_bits(coordinates)
        for k in range(prior.shape[0] // bits):
            for s in range(len(coordinates)):
                weights[s] = 0.0
            add_costs(weights, bits, prior, k * bits, 1)
            _turn_into_weights(weights)
            for axis in range(2):
                mean, variance = _moments(weights, coordinates, axis)
                site.precision[2 * k + axis], site.shift[2 * k + axis] = 0.5 / variance, 0.5 * mean / variance


@kernel
def _propagate(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    coordinates: np.ndarray,
    variances: np.ndarray,
    iterations: int,
    step: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    tx, bits = h.shape[2], label_bits(coordinates)
    model, gram = new_likelihood(h), scratch((2 * tx, 2 * tx), np.float64)
    posterior, evidence = new_posterior(2 * tx, np.float64), scratch(2 * tx, np.float64)
    site, cavity = _Gaussians(posterior.prior, scratch(2 * tx, np.float64)), _new_gaussians(2 * tx)
    metrics, llrs = scratch(len(coordinates), np.float64), scratch(tx * bits, np.float64)
    prior = new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        real_gram(model, gram)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            for i in range(2 * tx):
                site.precision[i], site.shift[i] = 0.5 / max(variances[i % 2], _LEAST_VARIANCE), 0.0
            load_prior(prior, priors, first, vector)
            _start_from(prior, site, coordinates, metrics)
            for iteration in range(iterations):
                for k in range(tx):
                    evidence[2 * k] = model.matched[k].real + site.shift[2 * k]
                    evidence[2 * k + 1] = model.matched[k].imag + site.shift[2 * k + 1]
                factorise(posterior, gram)
                solve(posterior, evidence)
                for i in range(2 * tx):
                    cavity.precision[i] = maximum(posterior.precision[i] - site.precision[i], 0.0)
                    cavity.shift[i] = posterior.mean[i] * posterior.precision[i] - site.shift[i]
                for k in range(tx):
                    _load_metrics(cavity, k, coordinates, metrics)
                    add_costs(metrics, bits, prior, k * bits, 1)
                    if iteration == iterations - 1:
                        fold(metrics, bits, True, llrs, k * bits, 1)
                        continue
                    _turn_into_weights(metrics)
                    for axis in range(2):
                        mean, variance = _moments(metrics, coordinates, axis)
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
        return 1.5 * self.iterations * super().cost(setup)

    def llrs(self, seen: Observation) -> np.ndarray:
        return self.extrinsic(seen, None)

    def extrinsic(self, seen: Observation, prior: np.ndarray | None) -> np.ndarray:
        points, out = seen.constellation.points, seen.empty_llrs()
        coordinates = np.column_stack([points.real, points.imag])
        variances = np.mean(coordinates**2, axis=0)
        _propagate(*seen.as_double().arrays[:3], coordinates, variances, self.iterations, 1 - self.damping, prior, out)
        return out
