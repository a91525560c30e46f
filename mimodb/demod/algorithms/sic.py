"""Successive interference cancellation: MMSE V-BLAST."""

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.numerics.demap import scalar_metrics
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.posterior import Posterior, factorise, new_posterior, solve
from mimodb.demod.registry import register
from mimodb.simd import LANES, LaneArray, Lanes, conj, full, inline, kernel, maximum, minimum, scatter, scratch, where


@inline
def _load_covariance(posterior: Posterior, unit: LaneArray, covariance: LaneArray) -> None:
    tx = unit.shape[0]
    for j in range(tx):
        for i in range(tx):
            unit[i] = 1.0 * (i == j)
        solve(posterior, unit)
        for i in range(tx):
            covariance[i, j] = posterior.mean[i]


@inline
def _plan(covariance: LaneArray, layers: LaneArray, precisions: LaneArray, spreads: LaneArray) -> None:
    """Order the layers. The least error variance is the best SINR; deciding a layer conditions the rest on it."""
    tx = layers.shape[0]
    for step in range(tx):
        layer, variance = full(0.0, np.float64), full(np.inf, np.float64)
        for k in range(tx):
            own = covariance[k, k].real
            layer, variance = where(own < variance, k, layer), minimum(own, variance)
        layers[step], precisions[step] = layer, 1.0 / maximum(variance, 1e-150)
        for i in range(tx):
            for k in range(tx):
                spreads[step, i] = where(layer == k, covariance[i, k], spreads[step, i])
        for i in range(tx):
            for k in range(tx):
                covariance[i, k] -= spreads[step, i] * conj(spreads[step, k]) * precisions[step]
            covariance[i, i] = where(layer == i, np.inf, covariance[i, i])
        for i in range(tx):
            for earlier in range(step + 1):
                spreads[step, i] = where(layers[earlier] == i, 0.0, spreads[step, i])


@inline
def _nearest(metrics: LaneArray, points: np.ndarray) -> tuple[Lanes, Lanes]:
    label, point, least = full(0.0, np.float64), full(points[0], np.complex128), metrics[0]
    for s in range(1, len(points)):
        better = metrics[s] < least
        label, point = where(better, s, label), where(better, points[s], point)
        least = minimum(metrics[s], least)
    return label, point


@kernel
def _cancel(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, points: np.ndarray, prior: float, out: np.ndarray
) -> None:
    tx = h.shape[2]
    model, posterior = new_likelihood(h), new_posterior(tx, np.complex128)
    covariance, spreads = scratch((tx, tx), np.complex128), scratch((tx, tx), np.complex128)
    layers, precisions, labels = scratch(tx, np.float64), scratch(tx, np.float64), scratch(tx, np.float64)
    mean, metrics = posterior.mean, scratch(len(points), np.float64)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        for k in range(tx):
            posterior.prior[k] = prior
        factorise(posterior, model.gram)
        _load_covariance(posterior, model.matched, covariance)
        _plan(covariance, layers, precisions, spreads)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            solve(posterior, model.matched)
            for step in range(tx):
                estimate = mean[0]
                for k in range(1, tx):
                    estimate = where(layers[step] == k, mean[k], estimate)
                scalar_metrics(estimate * precisions[step], precisions[step] - prior, points, metrics)
                label, point = _nearest(metrics, points)
                for k in range(tx):
                    labels[k] = where(layers[step] == k, label, labels[k])
                    mean[k] += spreads[step, k] * ((point - estimate) * precisions[step])
            for k in range(tx):
                scatter(out, (first, vector, k), labels[k])


@register
class Sic(Demodulator):
    """MMSE V-BLAST: decide the layer of best SINR, cancel it, and repeat (Hassibi, 2000)."""

    name = "sic"
    family = "Cancellation"
    output = "hard"

    def llrs(self, seen: Observation) -> np.ndarray:
        labels = np.empty(seen.empty_labels().shape, np.float32)
        _cancel(*seen.as_double().arrays, 1 / seen.constellation.energy, labels)
        return seen.constellation.hard_llrs(labels.astype(np.int64))
