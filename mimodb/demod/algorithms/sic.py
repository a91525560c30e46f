"""Successive interference cancellation by MMSE V-BLAST.

The posterior is that of the symbols under Gaussian priors, so its mean is the MMSE estimate. Deciding a layer and
conditioning the others on it is the same as cancelling it and filtering again. Each SIMD lane holds one channel with
its own order of layers, so a layer is picked by `where` rather than by an index.
"""

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.numerics.demap import scalar_metrics
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.posterior import Posterior, factorise, new_posterior, solve
from mimodb.demod.registry import register
from mimodb.simd import LANES, LaneArray, Lanes, conj, full, inline, kernel, maximum, minimum, scatter, scratch, where


@inline
def _load_covariance(posterior: Posterior, unit: LaneArray, covariance: LaneArray) -> None:
    """Compute the posterior covariance column by column. `unit` is work space."""
    tx = unit.shape[0]
    for j in range(tx):
        for i in range(tx):
            unit[i] = 1.0 * (i == j)
        solve(posterior, unit)
        for i in range(tx):
            covariance[i, j] = posterior.mean[i]


@inline
def _order_layers(covariance: LaneArray, layers: LaneArray, precisions: LaneArray, columns: LaneArray) -> None:
    """Choose the order of detection, and overwrite `covariance` in doing so.

    Each step takes the layer with the least error variance, which has the best SINR, and conditions the remaining
    layers on it. It stores that layer in `layers`, its inverse error variance in `precisions`, and its covariance with
    the remaining layers in `columns`.
    """
    tx = layers.shape[0]
    for step in range(tx):
        layer, variance = full(0.0, np.float64), full(np.inf, np.float64)
        for k in range(tx):
            layer_variance = covariance[k, k].real
            layer, variance = where(layer_variance < variance, k, layer), minimum(layer_variance, variance)
        layers[step] = layer
        precisions[step] = 1.0 / maximum(variance, 1e-150)
        for i in range(tx):
            for k in range(tx):
                columns[step, i] = where(layer == k, covariance[i, k], columns[step, i])
        for i in range(tx):
            for k in range(tx):
                covariance[i, k] -= columns[step, i] * conj(columns[step, k]) * precisions[step]
            covariance[i, i] = where(layer == i, np.inf, covariance[i, i])
        for i in range(tx):
            for past_step in range(step + 1):
                columns[step, i] = where(layers[past_step] == i, 0.0, columns[step, i])


@inline
def _nearest(metrics: LaneArray, points: np.ndarray) -> tuple[Lanes, Lanes]:
    """Return the label and the point that have the least metric."""
    label = full(0.0, np.float64)
    point = full(points[0], np.complex128)
    least = metrics[0]
    for s in range(1, len(points)):
        better = metrics[s] < least
        label, point = where(better, s, label), where(better, points[s], point)
        least = minimum(metrics[s], least)
    return label, point


@kernel
def _cancel(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, points: np.ndarray, prior: float, out: np.ndarray
) -> None:
    """Write the detected labels to `out`, shape (channels, vectors, tx). `prior` is 1 / the symbol energy."""
    tx = h.shape[2]
    likelihood = new_likelihood(h)
    posterior = new_posterior(tx, np.complex128)
    covariance = scratch((tx, tx), np.complex128)
    columns = scratch((tx, tx), np.complex128)
    layers = scratch(tx, np.float64)
    precisions = scratch(tx, np.float64)
    labels = scratch(tx, np.float64)
    mean = posterior.mean
    metrics = scratch(len(points), np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for k in range(tx):
            posterior.prior[k] = prior
        factorise(posterior, likelihood.gram)
        _load_covariance(posterior, likelihood.matched, covariance)
        _order_layers(covariance, layers, precisions, columns)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            solve(posterior, likelihood.matched)
            for step in range(tx):
                estimate = mean[0]
                for k in range(1, tx):
                    estimate = where(layers[step] == k, mean[k], estimate)
                scalar_metrics(estimate * precisions[step], precisions[step] - prior, points, metrics)
                label, point = _nearest(metrics, points)
                for k in range(tx):
                    labels[k] = where(layers[step] == k, label, labels[k])
                    mean[k] += columns[step, k] * ((point - estimate) * precisions[step])
            for k in range(tx):
                scatter(out, (first, vector, k), labels[k])


@register
class Sic(Demodulator):
    """MMSE V-BLAST: decide the layer of best SINR, cancel it, and repeat (Hassibi, 2000)."""

    name = "sic"
    family = "Cancellation"
    output = "hard"

    def llrs(self, observation: Observation) -> np.ndarray:
        labels = np.empty(observation.empty_labels().shape, np.float32)
        _cancel(*observation.as_double().arrays, 1 / observation.constellation.energy, labels)
        return observation.constellation.hard_llrs(labels.astype(np.int64))
